/*
 * A call that comes by way of a signal costs ten times its own price. So the few functions of libc that
 * frameworks call around every test are patched to apply the rules themselves.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_SHORTCUTS_H
#define REPEAT_ROLLBACK_IN_PLACE_SHORTCUTS_H

#include "preload/rollback/in_place/call_rules.h"

/* They pass calls on unchanged while `*is_watching` is 0. */
void shortcuts_place(Changes *changes, const volatile char *is_watching);

#endif
