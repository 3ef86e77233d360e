/* Saves what files hold, in the supervisor's memory: a full disk cannot spoil it, and a kill leaves nothing.
 */
#ifndef REPEAT_ROLLBACK_FILES_CONTENTS_H
#define REPEAT_ROLLBACK_FILES_CONTENTS_H

#include "preload/rollback/files/journal.h"

/* `file` is any descriptor on the inode. A failure is noted in `why_unsaved`. */
void contents_save(Level level, Saved *saved, int file);
void attributes_save(Level level, Saved *saved, int file);

/* Opens the file anew, even if its owner, the caller, has no permission. -1, with errno set, on failure. */
int file_reopen(int file, int flags);
bool contents_are_equal(const Saved *saved, int file);
/* Gives the file its saved extended attributes, and no others. */
void attributes_restore(const Saved *saved, int file);

#endif
