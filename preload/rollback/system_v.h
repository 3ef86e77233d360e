/*
 * System V message queues and semaphores without a key. Like a pipe they are the program's own, and what an
 * attempt takes from them is gone, so they call for a new start.
 */
#ifndef REPEAT_ROLLBACK_SYSTEM_V_H
#define REPEAT_ROLLBACK_SYSTEM_V_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod system_v_rollback;

#endif
