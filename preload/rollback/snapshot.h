/*
 * A snapshot is a dormant copy of the program, and the supervisor's child rather than the program's. On an
 * assignment it copies itself; the copy returns into the program as an attempt, and the snapshot waits for
 * it.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_H
#define REPEAT_ROLLBACK_SNAPSHOT_H

#include "preload/ipc/protocol.h"
#include "preload/rollback/descriptors.h"

/* The descriptors that were open when the run started. */
extern Descriptors inherited_descriptors;

/*
 * Takes the snapshots that `assignment` asks for. Returns the assignment to carry out, in the calling process
 * and again in each copy.
 */
Assignment snapshots_take(Assignment assignment, bool (*is_private_file)(int descriptor));

/* Turns the assignment of a clean attempt into that of the next, if the supervisor left a ticket for one. */
bool assignment_take_ticket(Assignment *assignment);

/* The same for a copy whose memory is as good as new. False when the snapshot must make the next attempt. */
bool snapshot_copy_go_round(Assignment *assignment);
/* Such a copy must see what its attempts leave running. */
void snapshot_copy_adopt_orphans(bool adopts);

#endif
