/* Rolls back what lies outside the program's process, and knows when a retry is not possible at all. */
#ifndef REPEAT_SUPERVISOR_OUTSIDE_STATE_H
#define REPEAT_SUPERVISOR_OUTSIDE_STATE_H

#include "preload/supervisor/workers.h"

/* `program` waits at the start of the unit's attempts. */
void outside_state_save(Supervisor *supervisor, const Worker *program);
/* The program has been started again, and waits at the same point. */
void outside_state_save_again(const Supervisor *supervisor, const Worker *program);
/* Between two attempts. False, after saying why, if no more can be made. */
bool outside_state_restore(Supervisor *supervisor, const UnitRecord *unit, const Worker *last,
                           bool (*run_is_ending)(void));
void outside_state_commit(void);

bool restart_is_possible(const Supervisor *supervisor);
void restart_is_useless(Supervisor *supervisor);
/* For a unit that has lost its snapshot and cannot have a new start. */
void restart_say_refusal(Supervisor *supervisor, const UnitRecord *unit);
/* Why the attempt that is running could not be followed by another, or NULL. Lasts until the next call. */
const char *why_no_further_attempt(Supervisor *supervisor, const UnitRecord *unit);
/* The same, asking only whether there is a process to make it in. */
const char *why_no_start(Supervisor *supervisor, const UnitRecord *unit);

/* Closes the inherited pipes and sockets that the program has closed. True while any are left to watch. */
bool outside_state_follow_closes(const Supervisor *supervisor);

#endif
