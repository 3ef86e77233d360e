/* How far the wall clock that tests see is from the real one, now and earlier in this process's life. */
#ifndef REPEAT_CHAOS_CLOCK_SHIFT_H
#define REPEAT_CHAOS_CLOCK_SHIFT_H

#include "preload/base/clock.h"
#include "preload/contract/variables.h"

#include <stdbool.h>

/* As if the clock had been shifted ever since the real time `since`. Only for a clock that nobody has seen.
 */
void shift_replace(Nanoseconds shift, Nanoseconds since);
/* From now on. */
void shift_change(Nanoseconds shift);

/* Past the hooks. */
Nanoseconds real_clock(clockid_t clock);
Nanoseconds real_wall_clock(void);
Nanoseconds shift_current(void);
/* The shift that applied at a real time. */
Nanoseconds shift_at(Nanoseconds real_time);

/* The program knows the time, or has started a process that may. Its clock must not jump far any more. */
void shift_note_seen(void);
bool shift_was_seen(void);
/* The program has read this time of a file, which must keep its value. */
void shift_note_file_time(Nanoseconds real_time);

bool clock_is_wall(clockid_t clock);
/* Until the real clock shows `due`. Past the hooks, and no cancellation point. errno is kept. */
void clock_wait_until(clockid_t clock, Nanoseconds due);

Nanoseconds nanoseconds_of(struct timespec time);
/* Works for any date that a timespec can hold. */
struct timespec timespec_plus(struct timespec time, Nanoseconds difference);

#endif
