/* Tries something that cannot be undone in a child, to learn whether it would work. */
#ifndef REPEAT_LINUX_TRIAL_H
#define REPEAT_LINUX_TRIAL_H

#include "preload/base/text.h"

#include <stdbool.h>

/* What `action` returns and what it adds to `error`. A child that dies counts as a failure of `name`. */
bool try_in_child(const char *name, bool (*action)(Text *error), Text *error);

#endif
