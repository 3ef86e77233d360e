/* The way into and out of a framework's run function. */
#ifndef REPEAT_RUNNER_ENTRY_H
#define REPEAT_RUNNER_ENTRY_H

#include <stdbool.h>
#include <sys/types.h>

/* False when this runner is part of a test, or cannot be supervised: run it unchanged. */
bool runner_enter(void);
void runner_leave(void);
/* The process that ends timed-out tests by signal, or 0. */
pid_t runner_supervisor(void);
bool runner_is_under_debugger(void);

#endif
