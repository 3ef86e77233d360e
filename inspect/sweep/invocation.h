/* How the project's command starts a test program, and how to say so in a shell command. */
#ifndef REPEAT_SWEEP_INVOCATION_H
#define REPEAT_SWEEP_INVOCATION_H

#include "inspect/sweep/job.h"
#include "preload/contract/run_notes.h"

/* `environment` without the library's settings and handshakes, which would change what a run means. */
char *const *environment_without_ours(Arena *arena, char *const *environment);

/* NULL when the NOTE_INVOCATION is not whole, or its program is gone. */
SweptProgram *invocation_read(Arena *arena, RunNote note);

/* The names of the variables that the command set for this program, but not its drivers' own. */
Words invocation_variables(Arena *arena, const SweptProgram *program);

/* LD_PRELOAD=... with the program's own preloads and then the library. */
void invocation_add_preload(const Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables);

/* TMPDIR=... for an empty folder, unless the command chose one for this program. */
void invocation_add_scratch(Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables);

/* A shell command that runs the program as the project does, under the library and with these settings. */
const char *invocation_command(Sweep *sweep, const SweptProgram *program, Words settings);

#endif
