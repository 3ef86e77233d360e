/*
 * Where a test gets random numbers. Each draw is traced, and under VARIABLE_DRAWS a seed decides all that
 * would have been left to chance. A generator that the program seeds with a constant stays as it is.
 */
#ifndef REPEAT_CHAOS_DRAWS_H
#define REPEAT_CHAOS_DRAWS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Once, after trace_start(). Does nothing unless there is a trace or VARIABLE_DRAWS is set. */
void draws_start(void);
/* Later attempts get other values, as they would by chance. */
void draws_begin_step(void);
/* The user has given the framework its seed. */
void draws_note_fixed_seed(void);
/* Meanwhile the framework draws a seed, which does not mean that any test uses it. */
void draws_set_framework_seeding(bool is_seeding);
/* True if `seed` has been set, for a framework that would take one from the clock. */
bool draws_choose_seed(uint64_t *seed);
/* Traces the calls of a function that gives tests the framework's seed as an int. */
void draws_watch_seed(void *function, size_t size, const char *name);

#endif
