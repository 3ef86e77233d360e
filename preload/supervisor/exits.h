/* Processes that end, or hang, where the framework did not mean them to. */
#ifndef REPEAT_SUPERVISOR_EXITS_H
#define REPEAT_SUPERVISOR_EXITS_H

#include "preload/supervisor/workers.h"

void mishap_process_ended(Seat *seat, int wait_status);
/* The same, as reported by a snapshot. */
void mishap_copy_ended(Seat *seat, const Message *report);
void mishap_exiting(Seat *seat, int status);
void mishap_snapshot_lost(Seat *seat);

/* Ends what is overdue. Returns the time until the next deadline, or `longest`. */
Nanoseconds mishap_check_deadlines(Nanoseconds longest);
void mishap_explain_timeout(Seat *seat);

/* A process that dies of a signal from outside is not retried. */
void mishap_pass_on_signal(int signal);

#endif
