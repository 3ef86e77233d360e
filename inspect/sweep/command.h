/* Runs the project's own command, which leaves its events and notes in the sweep's `command_files`. */
#ifndef REPEAT_SWEEP_COMMAND_H
#define REPEAT_SWEEP_COMMAND_H

#include "inspect/sweep/job.h"

/* Has the job run the command. Only in a sandbox does it leave out the tests that --only does not name. */
void command_prepare(Job *job, const RunFolder *files, SandboxLevel level);

/* Whether the first run is to be made in a sandbox. */
bool command_prefers_sandbox(Sweep *sweep);
/* Waits for the run, and calls `finish` when it has ended. */
void command_run(Sweep *sweep, const RunFolder *files, SandboxLevel level, void (*finish)(Job *job),
                 void *context);

#endif
