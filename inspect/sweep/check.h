/*
 * A test that passed under the command, and has never passed outside it, may fail only because of how the
 * sweep starts it: in a sandbox, and without whatever the command sets up. Checks find that out.
 */
#ifndef REPEAT_SWEEP_CHECK_H
#define REPEAT_SWEEP_CHECK_H

#include "inspect/sweep/sweep.h"

/* Says on stderr that it has failed, and has it wait for its diagnosis. */
void suspect_confirm(Suspect *suspect);

/* For a program that `has_doubts`: one run in the usual order. It may change the program's sandbox. */
void check_start(Sweep *sweep, SweptProgram *program);
/* The sandbox that its next check gets. */
SandboxLevel program_level_of_check(const SweptProgram *program);
/* Runs the command a second time, in a sandbox, for the suspects that await that. */
void check_start_command(Sweep *sweep);
/* Once that run has ended: settles or clears such a suspect. */
void check_against_command(Suspect *suspect);

#endif
