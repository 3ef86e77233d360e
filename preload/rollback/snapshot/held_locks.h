/*
 * Recursive, error-checking and robust mutexes, and write locks, know their owner by its thread ID, and a
 * copy has another. The snapshot searches memory for what looks like such a lock, but plain data can look the
 * same. So a copy makes itself the owner only when the program passes that address to a lock function.
 * The loader's lock is one of them while dlopen() runs a constructor.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_HELD_LOCKS_H
#define REPEAT_ROLLBACK_SNAPSHOT_HELD_LOCKS_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod held_lock_rollback;

#endif
