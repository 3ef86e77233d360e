/* File rollback as the program, and each program that it starts, take part in it. */
#ifndef REPEAT_ROLLBACK_FILES_PARTICIPANT_H
#define REPEAT_ROLLBACK_FILES_PARTICIPANT_H

#include "preload/rollback/rollback.h"

/* In the program, once files_prepare() has been called in it or in the process that it is a copy of.
 * `is_from_start`: no new start would need what main() has done so far. */
void files_start_recording(bool is_from_start);
/* In a program that a recorded process has started. `store` is the value of VARIABLE_FILES. */
void files_join(const char *store);
/* In a copy that is about to run a program for the library, not for the test. */
void files_stop_recording(void);
/* The entry for the environment that lets such programs join, or NULL. */
char *files_variable(void);

/* In the program at the unit's savepoint, before any snapshot is taken. */
void files_enter_unit(void);
/* At the start of a later attempt: moves write offsets back, and reopens what had to be made again. */
void files_follow_undo(void);

/* For a snapshot. It refuses when only a new start can bring back what an attempt has changed. */
extern const RollbackMethod file_snapshot_rollback;

#endif
