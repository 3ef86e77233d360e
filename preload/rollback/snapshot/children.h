/*
 * The program's children from before the unit. A copy is not their parent, so they call for a new start.
 *
 * A setup that is kept is the exception, since its server is meant to serve every attempt. The supervisor
 * adopts such a child, and the waitpid() of a copy learns from the supervisor how it ended.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_CHILDREN_H
#define REPEAT_ROLLBACK_SNAPSHOT_CHILDREN_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod child_rollback;

/* Whether the last save found any. */
bool children_are_kept(void);

#endif
