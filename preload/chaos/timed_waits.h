/* Keeps the waits and timers that end at a time of day in step with the shifted clock. */
#ifndef REPEAT_CHAOS_TIMED_WAITS_H
#define REPEAT_CHAOS_TIMED_WAITS_H

#include <stdbool.h>

/* Once. False when some call could not be hooked. */
bool timed_waits_hook(void);
/* The one call that cannot be patched; again for modules that were loaded since. */
void timed_waits_hook_syscall(void);

#endif
