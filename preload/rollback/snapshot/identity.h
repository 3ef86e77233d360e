/*
 * The program runs in a copy of the process that was started, and each retry in another copy. This gives a
 * copy what went with the ID of the process that it stands in for: its parent, the lead of its process group
 * or session, and variables such as LISTEN_PID.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_IDENTITY_H
#define REPEAT_ROLLBACK_SNAPSHOT_IDENTITY_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod identity_rollback;

/* In the process that was started, before it is copied. True if the program will get a group of its own. */
bool identity_note_start(void);
/* In a copy of that process which is to be the program, or to start it again or for a whole run. */
void identity_take(void);
/* In the program, once it has a supervisor. */
void identity_begin(bool is_new_start);

#endif
