/*
 * The CPU clocks of a copy start at zero and cannot be set. So libc's functions that read them are hooked in
 * the snapshot, and add the time that the program had used before it.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_CPU_CLOCKS_H
#define REPEAT_ROLLBACK_SNAPSHOT_CPU_CLOCKS_H

#include "preload/rollback/rollback.h"

#include <sys/resource.h>

extern const RollbackMethod cpu_clock_rollback;

/* For a copy that makes another attempt: what it has used so far no longer counts. */
void cpu_clocks_leave_out(const struct rusage *used);

#endif
