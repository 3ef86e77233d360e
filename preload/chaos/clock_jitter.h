/*
 * Varies the time between two readings of a clock, to the microsecond. A reading waits until the value that
 * it will show is due, as if its thread had lost the processor, so no clock is ever wrong.
 */
#ifndef REPEAT_CHAOS_CLOCK_JITTER_H
#define REPEAT_CHAOS_CLOCK_JITTER_H

#include "preload/base/clock.h"

/* The delays are of up to `scale` times 2 ms. 0 turns them off. */
void jitter_begin(uint64_t seed, unsigned scale);
unsigned jitter_scale(void);
/* `now` is the real value of a wall clock or a steady one, and not of a coarse one. */
void jitter_apply(clockid_t clock, struct timespec *now);

#endif
