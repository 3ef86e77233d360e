/*
 * REPEAT_ROLLBACK=files, as the supervisor sees it.
 *
 * A seccomp filter stops the program and its children before each call that changes a file. A thread of the
 * supervisor, the watcher, notes the old state in a journal and lets the call go on. The journal has two
 * savepoints: the start of the unit, for a snapshot, and the start of the program, for a new start.
 */
#ifndef REPEAT_ROLLBACK_FILES_FILES_H
#define REPEAT_ROLLBACK_FILES_FILES_H

#include "preload/rollback/rollback.h"

/* Does nothing for a unit whose settings do not ask for it. Saving again replaces the unit's savepoint. */
extern const RollbackMethod file_rollback;

/* Before the supervisor has any child. Without this call, the functions below do nothing. */
void files_prepare(const char *report_folder);
/* In the supervisor's child that becomes the program or a new start. Leaves it no descriptor. */
void files_watch_this_process(void);
/* In the supervisor, once it has made the first program: a copy must not be made beside a thread. */
void files_start_watcher(void);
/* Just before the supervisor exits. Processes that outlive the run can then go on using files. */
void files_stop_watcher(void);

/* The framework writes its results to this file, so it is never rolled back. */
void files_leave_alone(const char *path);

/* Goes back to the start of the program, once all of its processes have ended. Warns if it cannot. */
void files_restore_for_restart(void);

#endif
