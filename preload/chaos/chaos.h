/*
 * REPEAT_CHAOS: disturbances that bring out faults and leave correct tests passing. Each mode does only what
 * a real machine could. `modes` holds CHAOS_ bits, and `seed` is that of one attempt.
 */
#ifndef REPEAT_CHAOS_CHAOS_H
#define REPEAT_CHAOS_CHAOS_H

#include "preload/base/text.h"

#include <stdbool.h>
#include <stdint.h>

/* Whether a mode acts before main(), so that each attempt needs a new start of the program. */
bool chaos_needs_new_start(unsigned modes);
/*
 * Once in each process that will run main(), with the seed of the attempt that it is started for.
 * `is_in_framework` tells the framework's own code from that of tests, fixtures and main().
 */
void chaos_start_program(unsigned modes, uint64_t seed, bool (*is_in_framework)(void));
/* In a program that a test executes. Calls nothing unless `environment` asks it to follow the test. */
void chaos_join(char *const *environment);

/* In the process that makes an attempt. */
void chaos_begin(unsigned modes, uint64_t seed);
/* Adds one line that says what is varied in the attempt that has begun. */
void chaos_describe(Text *text);
/* Before a test or a fixture, in any attempt. `test` is NULL for a fixture of many tests. */
void chaos_note_step(const char *test, bool is_in_child);
/* The last call before that of a test or a fixture. */
void chaos_before_step(void);
/* Undoes chaos_begin(), for a process that goes on as the program. Does nothing without it. */
void chaos_end(void);

#endif
