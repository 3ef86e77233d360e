/*
 * A snapshot is a dormant copy of the program, and the supervisor's child rather than the program's. On an
 * assignment it copies itself; the copy returns into the program as an attempt, and the snapshot waits for
 * it.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_SNAPSHOT_H
#define REPEAT_ROLLBACK_SNAPSHOT_SNAPSHOT_H

#include "preload/ipc/assignment.h"

/*
 * Takes the snapshots that `assignment` asks for. Returns the assignment to carry out, in the calling process
 * and again in each copy.
 */
Assignment snapshots_take(Assignment assignment, bool keeps_setups);
/* Whether this process is a copy that still has its snapshot for a parent, until snapshot_forget(). */
bool snapshot_is_parent(void);
void snapshot_forget(void);

/* Turns the assignment of a clean attempt into that of the next, if the supervisor left a ticket for one. */
bool assignment_take_ticket(Assignment *assignment);

/* The same for a copy whose memory is as good as new. False when the snapshot must make the next attempt. */
bool snapshot_copy_take_next(Assignment *assignment);
/* Such a copy must see what its attempts leave running. */
void snapshot_copy_adopt_orphans(bool adopts);

/*
 * A program that is already running must move into a copy to get a supervisor. The first call is false, with
 * `why_not`, if that would lose anything. The second comes in the copy.
 */
bool snapshot_prepare_split(Text *why_not);
void snapshot_finish_split(void);

#endif
