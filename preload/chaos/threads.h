/* Hooks where threads and forked processes start, lock, signal and sleep, for the `sched` and `stack` modes.
 */
#ifndef REPEAT_CHAOS_THREADS_H
#define REPEAT_CHAOS_THREADS_H

#include <stdbool.h>
#include <stdint.h>

/* For each attempt, to cover the modules that were loaded since the last. False if some may go unseen. */
bool threads_hook_starts(void);
/* For `sched`: before main(), while libc can still be patched, and then for each attempt. */
void threads_prepare(void);
void threads_begin(uint64_t seed);
/* In a program that a test has spawned, with the value of VARIABLE_LATE_START. */
void threads_start_late(char *milliseconds);

#endif
