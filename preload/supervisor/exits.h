/* Processes that end, or hang, where the framework did not mean them to. */
#ifndef REPEAT_SUPERVISOR_EXITS_H
#define REPEAT_SUPERVISOR_EXITS_H

#include "preload/supervisor/workers.h"

void exits_process_ended(Supervisor *supervisor, Worker *worker, int wait_status);
/* The same, as reported by a snapshot. */
void exits_copy_ended(Supervisor *supervisor, Worker *worker, const CopyMessage *copy);
void exits_exiting(Supervisor *supervisor, Worker *worker, int status);
void exits_snapshot_lost(Supervisor *supervisor, Worker *worker, int wait_status);
/* Ends a new start, since a fixture outside every unit has failed in it that passed the first time. */
void exits_failed_on_its_way(Supervisor *supervisor, Worker *worker, Key fixture, TestOutcome outcome);

/* Ends the process, which has missed its deadline. */
void exits_timed_out(Supervisor *supervisor, Worker *worker);
/* Answers a runner whose child was ended for that. */
void exits_explain_timeout(Supervisor *supervisor, Worker *worker);

/* A process that dies of a signal from outside is not retried. */
void exits_pass_on_signal(Supervisor *supervisor, int signal);

#endif
