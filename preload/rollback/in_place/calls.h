/*
 * Watches the system calls of an attempt, since only they can change a process beyond its memory.
 *
 * The kernel's syscall user dispatch hands each call to a signal handler, which carries out those that change
 * nothing or that it can undo. Any other call ends the watch, leaves the process as if there had been none,
 * and is then made as usual. So a test can learn nothing of the watch, and no list of changes can be
 * incomplete.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_CALLS_H
#define REPEAT_ROLLBACK_IN_PLACE_CALLS_H

#include "preload/rollback/rollback.h"

/* Its resume() begins the watch. pages_prepare() comes before its save(). */
extern const RollbackMethod call_rollback;

/* At the end of an attempt. False, with `why_not`, if the attempt has changed what cannot be put back. */
bool calls_end_watch(Text *why_not);

#endif
