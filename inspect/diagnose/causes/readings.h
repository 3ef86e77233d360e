/* What happens between a test's readings of a clock. True means that a cause was found. */
#ifndef REPEAT_DIAGNOSE_READINGS_H
#define REPEAT_DIAGNOSE_READINGS_H

#include "inspect/diagnose/study.h"

#include "preload/contract/surroundings.h"

/* Conditions under which the clock shows about the real time, and its readings can be traced. */
Conditions readings_at_present(void);
/* The trace of a run under conditions with `clock` chaos that turn no boundary. */
Trace readings_list(const Study *study, Conditions conditions);
/* The first reading of this kind from each stack. */
Trace readings_distinct(const Study *study, Trace trace, TraceKind kind);

/* Whether it fails when the wall clock passes this boundary or a smaller one. `zone` is NULL for the user's.
 */
bool readings_try_boundary(const Study *study, Boundary boundary, const char *zone);
/* The same for a new year, and for the moment in which the coarse clock lags. */
bool readings_try_wall_turns(const Study *study);
/* The same for a second of the monotonic clock, which takes a real second for each run. */
bool readings_try_monotonic_turn(const Study *study);
/* Whether it fails when certain times lie between two readings. */
bool readings_try_jitter(const Study *study);

#endif
