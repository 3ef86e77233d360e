/* The calls that must follow the shifted wall clock. */
#ifndef REPEAT_CHAOS_SHIFTED_CALLS_H
#define REPEAT_CHAOS_SHIFTED_CALLS_H

#include <stdbool.h>

/* Keeps the waits and timers that end at a time of day in step with the shifted clock. */

/* Once. False when some call could not be hooked. */
bool timed_waits_hook(void);
/* Hooks syscall() in the slots. Call it for each attempt, to cover modules that were loaded since. */
void timed_waits_hook_syscall(void);

/*
 * Keeps the times of files in step with the shifted clock. A time that the kernel stamped is shown with the
 * shift that applied then. A time that the program set is stored and shown as it was given.
 */

/* Once. False when some call could not be hooked. */
bool file_times_hook(void);

#endif
