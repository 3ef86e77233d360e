/* Tells a worker's process what to do, and where its output goes meanwhile. */
#ifndef REPEAT_SUPERVISOR_ASSIGNMENTS_H
#define REPEAT_SUPERVISOR_ASSIGNMENTS_H

#include "preload/supervisor/workers.h"

/* The attempt that the scheduler has given to `worker`, or a replay. Neither has its sinks yet. */
Assignment assignment_for_attempt(Supervisor *supervisor, const Worker *worker);
Assignment assignment_for_replay(Supervisor *supervisor);
/* For a restarted program that comes to a unit which has its verdict. */
Assignment assignment_for_fast_forward(const UnitRecord *unit);
/* For a suite that runs inside an attempt of the whole program. */
Assignment assignment_for_inner_suite(Supervisor *supervisor, Worker *worker, bool machine_output);

/* Begins to capture the output of the worker's assignment, and sends it. */
void assignment_send(Supervisor *supervisor, Worker *worker);
/* The answer to the end of a unit that has its verdict. */
void answer_verdict(Worker *worker, const UnitRecord *unit);

#endif
