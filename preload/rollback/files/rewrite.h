/* Puts one file back. Whenever this fails or is killed, its name leads to a whole file, the old or the new.
 */
#ifndef REPEAT_ROLLBACK_FILES_REWRITE_H
#define REPEAT_ROLLBACK_FILES_REWRITE_H

#include "preload/rollback/files/journal.h"

typedef struct TemporaryName {
    char text[32];
} TemporaryName;

TemporaryName temporary_name(void);

/* All return false, with errno set, on failure. The first two replace what has the name, unless it is a
 * folder. */
bool file_make_again(Saved *saved, const Name *name);
bool file_link_again(const Saved *saved, const Name *name);
bool file_restore_contents(Saved *saved);
/* Owner, mode, extended attributes and times. */
bool file_restore_attributes(const Saved *saved, int file);
bool file_restore_times(const Saved *saved, int file);

/* For the guard, once the supervisor has been killed: waits for a file that is still being written back. */
void rewriter_await(void);

#endif
