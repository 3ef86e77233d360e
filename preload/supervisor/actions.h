/* Carries out what the scheduler decides. */
#ifndef REPEAT_SUPERVISOR_ACTIONS_H
#define REPEAT_SUPERVISOR_ACTIONS_H

#include "preload/supervisor/workers.h"

/* Hands the scheduler an event of `worker`, and carries out the actions that follow. */
void schedule(Supervisor *supervisor, const Worker *worker, SchedulerEvent event);
/* Counts the worker's attempt, and schedules its end. `kind` is ON_ATTEMPT_ENDED or ON_PASSED_THROUGH. */
void schedule_end(Supervisor *supervisor, Worker *worker, SchedulerEventKind kind, Ending ending,
                  int wait_status);

#endif
