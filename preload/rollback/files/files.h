/*
 * REPEAT_ROLLBACK=files, as the supervisor sees it.
 *
 * The program and its children record their own changes, from inside libc's functions, in a journal that they
 * share with the supervisor. It has two savepoints: the start of the unit, for a snapshot, and the start of
 * the program, for a new start. The supervisor does nothing with files until an attempt is to be discarded.
 *
 * Each function that can refuse adds a clause that names the cause and the setting.
 */
#ifndef REPEAT_ROLLBACK_FILES_FILES_H
#define REPEAT_ROLLBACK_FILES_FILES_H

#include "preload/rollback/rollback.h"

/* Does nothing for a unit whose settings do not ask for it. Saving again replaces the unit's savepoint. */
extern const RollbackMethod file_rollback;

/* In the process that will supervise, before it has any child. Without a journal, the rest does nothing. */
void files_prepare(bool wants_journal, const char *report_folder);

/* The framework writes its results to this file, so it is never rolled back. */
void files_leave_alone(const char *path);

/* While a failed attempt can still be accepted: whether its changes could be undone. */
bool files_allow_retry(const Savepoint *point, Text *why_not);
/* Whether they could go back to the start of the program. Until an attempt has failed, it looks at no file.
 */
bool files_allow_restart(const Savepoint *point, Text *why_not);
/* Goes back there, once all of the program's processes have ended. A replay runs no test of the unit. */
bool files_restore_for_restart(bool is_replay, Text *why_not);

/* NULL unless a log has stayed through an undo, and has only then been looked at. */
const char *files_why_retry_is_unclean(void);

/* Until they are resumed no process is in the middle of a change, so one can be killed. False if they have
 * not paused. */
bool files_pause_changes(void);
void files_resume_changes(void);

/* Whether it is known that the program has not changed or opened for writing any file, nor mounted anything.
 */
bool files_are_untouched(void);

/* When the run ends. Processes that outlive it stop recording. */
void files_end(void);

/* A file that has been put back in this unit, or NULL. */
const char *files_example_undone(void);

#endif
