/* What tests, and the processes that they start, find in their environment. */
#ifndef REPEAT_RUNNER_VARIABLES_H
#define REPEAT_RUNNER_VARIABLES_H

#include <stdbool.h>
#include <stdint.h>

/*
 * Moves the environment to an array with room for these variables. The auxiliary vector follows it there too,
 * for programs that look for it behind main()'s third argument. `arguments` are those of main().
 */
void variables_make_room(char **arguments);
/* Does that again if variables have been added or removed since. */
void variables_prepare_for_main(void);

/*
 * The first calls come before the program has threads. Later ones change the values in place, so that a
 * thread in getenv() never sees the environment move.
 */
void variables_set_inside_test(bool inside);
/* A snapshot has a channel of its own. */
void variables_set_channel(void);
void variables_set_attempt(uint64_t attempt);
/* Job 0 gives back the program's own TMPDIR. */
void variables_set_job(uint32_t job);

#endif
