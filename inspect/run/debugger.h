/*
 * --gdb: a process of ours listens for the first failure of the run, and starts gdb on it in our terminal.
 * Meanwhile the rest of the run is stopped, so that no timeout ends the test and no output mixes with gdb's.
 */
#ifndef REPEAT_RUN_DEBUGGER_H
#define REPEAT_RUN_DEBUGGER_H

#include "inspect/lib/workspace.h"
#include "preload/base/arena.h"

/* Call with signals held, before the command starts. The workspace gets a socket. Exits on failure. */
void debugger_begin(Arena *arena, const Workspace *workspace);
/* Call when the command has ended. Waits for gdb, and says whether there was a failure to show in it. */
bool debugger_end(void);

#endif
