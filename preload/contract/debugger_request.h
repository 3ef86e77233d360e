/* Asks `repeat-run --gdb` to start gdb on a process that has failed. */
#ifndef REPEAT_CONTRACT_DEBUGGER_REQUEST_H
#define REPEAT_CONTRACT_DEBUGGER_REQUEST_H

#include "preload/contract/variables.h"

#include <sys/types.h>

typedef struct DebuggerRequest {
    pid_t process;
    pid_t thread;
} DebuggerRequest;

/* The process that will start gdb, or 0 without --gdb. The first call reads the environment. */
pid_t debugger_listener(void);
/*
 * Returns when gdb has ended; at once without --gdb, or when another failure came first.
 * Safe in a signal handler.
 */
void debugger_request(pid_t process, pid_t thread);

#endif
