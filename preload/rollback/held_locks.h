/*
 * Recursive, error-checking and robust mutexes, and write locks, know their owner by its thread ID, and a
 * copy has another. The snapshot finds those that the program holds, and each copy makes itself their owner.
 * The loader's lock is one of them while dlopen() runs a constructor.
 */
#ifndef REPEAT_ROLLBACK_HELD_LOCKS_H
#define REPEAT_ROLLBACK_HELD_LOCKS_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod held_lock_rollback;

#endif
