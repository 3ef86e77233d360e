/* The way into and out of a framework's run function. */
#ifndef REPEAT_RUNNER_ENTRY_H
#define REPEAT_RUNNER_ENTRY_H

#include <stdbool.h>
#include <sys/types.h>

/* False when this runner is part of a test, or cannot be supervised: run it unchanged. */
bool engine_enter(void);
void engine_leave(void);
/* The process that ends timed-out tests by signal, or 0. */
pid_t engine_supervisor(void);
bool engine_is_under_debugger(void);

#endif
