/* Answers and ends the processes on each channel. */
#ifndef REPEAT_SUPERVISOR_WORKERS_H
#define REPEAT_SUPERVISOR_WORKERS_H

#include "preload/supervisor/process/process_tree.h"
#include "preload/supervisor/state.h"

/* Between SIGTERM and SIGKILL. */
#define GRACE (2 * SECOND)

/* The program runs on channel 0, where it may be speaking already. */
Supervisor *supervisor_create(pid_t program);
/* Makes the channel ready for a new process. Whoever was on it must be gone. */
Worker *worker_prepare(Supervisor *supervisor, uint32_t index);
bool worker_is_taken(const Worker *worker);
WorkerState worker_state(const Worker *worker);
bool worker_is_busy(const Worker *worker);
bool worker_is_fast_forwarding(const Worker *worker);

/* `assignment` and `answer` may be NULL. */
void worker_answer(Worker *worker, const Assignment *assignment, const Message *answer);

/*
 * Makes the kernel kill a sleeping snapshot before the test when memory runs short. True if one is about to
 * fall asleep, so that this should soon be called again.
 */
bool workers_raise_oom_scores(const Supervisor *supervisor);

void worker_signal(const Worker *worker, int signal);
/* Ends the attempt's process and all that it started. With a signal, they get two seconds to obey it. */
void worker_end_attempt(Supervisor *supervisor, Worker *worker, int signal);
/* The same for the child in which the runner runs one test. */
void worker_end_step(Supervisor *supervisor, const Worker *worker);
/* Ends the snapshot too. `state` is the one that the worker had until now. */
void worker_release(Supervisor *supervisor, Worker *worker, WorkerState state);
/* Waits for a snapshot that worker_release() has left to end beside the program. */
void workers_await_snapshot(Supervisor *supervisor);
/* Ends the snapshot, and keeps the process as the supervisor's own child. */
void worker_adopt(Worker *worker);

#endif
