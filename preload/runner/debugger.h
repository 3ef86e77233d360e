/* Holds a failing test still for `repeat-run --gdb`. Without that flag these do nothing. */
#ifndef REPEAT_RUNNER_DEBUGGER_H
#define REPEAT_RUNNER_DEBUGGER_H

#include <stdbool.h>
#include <ucontext.h>

/* Lets gdb attach to this process and to those that it forks. */
void debugger_allow(void);
/* Calls debugger_offer() on entry to a function that only failing tests enter. NULL is ignored. */
void debugger_break_at(void *function);
/* For SIGTRAP. True if it came from such a function, which goes on when the handler returns. */
bool debugger_take_breakpoint(ucontext_t *context);

#endif
