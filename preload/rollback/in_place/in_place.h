/*
 * The fast way through a hunt. After a clean attempt that changed only what can be put back, the copy
 * restores itself and makes the next attempt. In any other case it ends as usual, and the snapshot makes a
 * new copy.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_IN_PLACE_H
#define REPEAT_ROLLBACK_IN_PLACE_IN_PLACE_H

#include "preload/ipc/assignment.h"

/* In a new copy, just before its attempt. Returns again after each restore, with the next assignment. */
void in_place_save(Assignment *assignment);
/* The last call before the program's code runs. */
void in_place_watch(void);
/* After a clean attempt. True if in_place_restore() may follow. */
bool in_place_can_restore(void);
_Noreturn void in_place_restore(const Assignment *next);
/* The process will not be restored, and may go on as the program. */
void in_place_abandon(void);

#endif
