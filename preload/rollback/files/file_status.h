/* The part of an undo that puts back owners, modes, extended attributes, flags and times. */
#ifndef REPEAT_ROLLBACK_FILES_FILE_STATUS_H
#define REPEAT_ROLLBACK_FILES_FILE_STATUS_H

#include "preload/rollback/files/survey.h"

/* The steps, in their order. Each that fails gives the survey its reason. */

void file_status_unlock(const Survey *survey);
/* Before any rename, because a file that was made immutable cannot have one. */
bool file_status_restore_flags(const Survey *survey);
/* What may be beyond our rights, while the undo can still be taken back. */
bool file_status_restore_privileged(const Survey *survey);
/* The rest, once all names and contents are back. */
bool file_status_restore(const Survey *survey);
void file_status_lock_again(void);

/* How many folders lie above it. */
unsigned file_depth(const File *file, bool as_it_was);
/* After the undo has changed a file itself. `descriptor` may be an O_PATH one if the contents are the same.
 */
void file_refresh(File *file, int descriptor, bool has_new_contents);

#endif
