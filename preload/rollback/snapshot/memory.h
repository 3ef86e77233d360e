/*
 * A snapshot holds the program's memory. This finds the parts that fork() shares, wipes or leaves out.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_MEMORY_H
#define REPEAT_ROLLBACK_SNAPSHOT_MEMORY_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod memory_rollback;

/* Whether the program can write to shared memory that has no file name. */
bool memory_has_shared(void);

#endif
