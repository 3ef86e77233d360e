/*
 * The `clock` mode: the wall clock is about to turn a boundary, and readings of any clock may be delayed.
 *
 * Once the program has seen the clock, it only moves forward, and by at most a second before an attempt. So a
 * token or a start time from main() stays as fresh as it would on a slow machine.
 */
#ifndef REPEAT_CHAOS_WALL_CLOCK_H
#define REPEAT_CHAOS_WALL_CLOCK_H

#include "preload/base/text.h"

#include <stdint.h>

void wall_clock_start(uint64_t seed);
/* `value` is that of VARIABLE_CLOCK_SHIFT. */
void wall_clock_join(const char *value);
void wall_clock_begin(uint64_t seed);
void wall_clock_describe(Text *text);
/* The shift stays, or time would run backwards. */
void wall_clock_end(void);

#endif
