/* Starts attempts, undoes them, and lets the program go on from the one that the verdict allows. */
#ifndef REPEAT_SUPERVISOR_SCHEDULER_H
#define REPEAT_SUPERVISOR_SCHEDULER_H

#include "preload/supervisor/unit_run.h"

/* The program at `worker` stands at the start of the open round, or at its checkpoint. */
void scheduler_begin(Worker *worker);
void scheduler_checkpoint(Worker *worker, unsigned flags);
/* Does whatever has become possible. */
void scheduler_advance(void);
void scheduler_forecast(Worker *worker);
/* The assignment of `worker` cannot be carried out from a snapshot. */
void scheduler_spoiled(Worker *worker);
/* `wait_status` counts only when the process is dead or exiting. */
void scheduler_attempt_ended(Worker *worker, Ending ending, int wait_status);
/* The program ends of its own will with nothing failed: no verdict can change that. */
void scheduler_pass_through(Worker *worker, Ending ending, int wait_status);

/* The answer to the end of a unit that has its verdict. */
void answer_verdict(Worker *worker, const UnitRecord *unit);

#endif
