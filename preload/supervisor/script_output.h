/*
 * A test script may run a program that is meant to fail, and compare all that it prints with a stored copy.
 * Where a script has taken the program's output for itself, retries and the library's lines are therefore
 * held back. If every attempt fails alike they are dropped, and the script gets what it would without the
 * library.
 */
#ifndef REPEAT_SUPERVISOR_SCRIPT_OUTPUT_H
#define REPEAT_SUPERVISOR_SCRIPT_OUTPUT_H

#include "preload/supervisor/state.h"

/* Whether the descriptor `stream` leads to something that `caller`, which has started the script, does not
 * hold. */
bool script_takes_stream(pid_t caller, int stream);
/* At the start of the run: sets `script_reads_output`. */
void script_output_begin(Supervisor *supervisor);
/* When a unit has its verdict, before the output of its last attempt is shown. */
void script_output_settle(Supervisor *supervisor, Worker *last);

#endif
