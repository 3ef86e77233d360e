/* Watches the threads of attempts: lets those go on that `sched` chaos holds up, and notices deadlocks. */
#ifndef REPEAT_SUPERVISOR_THREADS_H
#define REPEAT_SUPERVISOR_THREADS_H

#include "preload/supervisor/state.h"

/* Returns how long the next look can wait, which is at most `longest`. */
Nanoseconds threads_serve_pauses(Supervisor *supervisor, Nanoseconds longest);
/*
 * Only in a hunt or under `sched`. The worker's `threads.deadlocked` then says how many there are. `longest`
 * is lowered when another look is due sooner.
 */
bool threads_are_deadlocked(const Supervisor *supervisor, Worker *worker, Nanoseconds *longest);

#endif
