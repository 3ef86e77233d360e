/*
 * Takes SIGTRAP over for breakpoints. The kernel kills a thread that meets one while it blocks the signal, so
 * it is kept out of every mask. The program still sees the masks and the action that it asked for.
 */
#ifndef REPEAT_CHAOS_TRAPS_H
#define REPEAT_CHAOS_TRAPS_H

#include <stdbool.h>
#include <ucontext.h>

/* False for a trap that is the program's own. */
typedef bool TrapHandler(ucontext_t *context);

/* Lasts as long as the process. False when that cannot be done, as under a debugger or while threads run. */
bool traps_take_over(TrapHandler *handler);
bool traps_are_taken_over(void);
/* Whether the program believes that the calling thread blocks the signal. A new thread inherits that. */
bool traps_seem_blocked(void);
/* In a new thread, before any code of the program. */
void traps_enter_thread(bool seem_blocked);

#endif
