/*
 * A snapshot is a dormant copy of the program, and the supervisor's child rather than the program's. On an
 * order it copies itself; the copy returns into the program as an attempt, and the snapshot waits for it.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_H
#define REPEAT_ROLLBACK_SNAPSHOT_H

#include "preload/ipc/protocol.h"
#include "preload/rollback/descriptors.h"

/* The descriptors that were open when the run started. */
extern Descriptors inherited_descriptors;

/*
 * Takes the snapshots that `order` asks for. Returns the order to carry out, in the calling process and again
 * in each copy.
 */
Order snapshots_take(Order order, bool (*is_private_file)(int descriptor));

/* Turns the order of a clean attempt into that of the next, if the supervisor left a ticket for one. */
bool order_take_ticket(Order *order);

/* The same for a copy whose memory is as good as new. False when the snapshot must make the next attempt. */
bool snapshot_copy_go_round(Order *order);
/* Such a copy must see what its attempts leave running. */
void snapshot_copy_adopt_orphans(bool adopts);

#endif
