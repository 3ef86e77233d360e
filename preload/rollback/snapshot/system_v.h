/*
 * System V message queues that the program has filled, and semaphores that it has set. What an attempt takes
 * from them is gone. One without a key is the program's own, like a pipe, and calls for a new start. One with
 * a key would outlast that and be filled twice, so there it takes a change to call for one.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_SYSTEM_V_H
#define REPEAT_ROLLBACK_SNAPSHOT_SYSTEM_V_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod system_v_rollback;

#endif
