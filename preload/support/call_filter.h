/* The seccomp filter that stops a process before each system call that could change a file. */
#ifndef REPEAT_SUPPORT_CALL_FILTER_H
#define REPEAT_SUPPORT_CALL_FILTER_H

#include "preload/support/text.h"

#include <stdbool.h>

/* Tries it in a child. If it does not work here, `error` has the reason and the fix. */
bool call_filter_is_allowed(Text *error);

#endif
