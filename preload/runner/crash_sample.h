/* Leaves the stack of the calling thread in shared memory, from inside a signal handler. */
#ifndef REPEAT_RUNNER_CRASH_SAMPLE_H
#define REPEAT_RUNNER_CRASH_SAMPLE_H

#include <stdbool.h>
#include <ucontext.h>

/* False in a process that a test started, whose crash may be what the test wants. */
bool process_runs_the_test(void);
void crash_sample_take(const ucontext_t *context, bool is_fatal);

#endif
