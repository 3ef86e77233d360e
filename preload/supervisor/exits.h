/* Processes that end, or hang, where the framework did not mean them to. */
#ifndef REPEAT_SUPERVISOR_EXITS_H
#define REPEAT_SUPERVISOR_EXITS_H

#include "preload/supervisor/workers.h"

void exits_process_ended(Worker *worker, int wait_status);
/* The same, as reported by a snapshot. */
void exits_copy_ended(Worker *worker, const CopyMessage *copy);
void exits_exiting(Worker *worker, int status);
void exits_snapshot_lost(Worker *worker);
/* Ends a new start, since a fixture outside every unit has failed in it that passed the first time. */
void exits_failed_on_its_way(Worker *worker, Key fixture, TestOutcome outcome);

/* Ends the process, which has missed its deadline. */
void exits_timed_out(Worker *worker);
/* Answers a runner whose child was ended for that. */
void exits_explain_timeout(Worker *worker);

/* A process that dies of a signal from outside is not retried. */
void exits_pass_on_signal(int signal);

#endif
