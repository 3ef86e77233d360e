/*
 * Rolls back the open descriptors.
 *
 * A snapshot that held its own copy of a pipe, a socket, a lock or a file that is being written would keep it
 * open after a test closed it, and a passing test could hang or fail. With such descriptors the snapshot
 * shares the program's table instead.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_DESCRIPTORS_H
#define REPEAT_ROLLBACK_SNAPSHOT_DESCRIPTORS_H

#include "preload/rollback/rollback.h"

extern const RollbackMethod descriptor_rollback;

typedef enum Sharing {
    SHARING_NEEDLESS,
    SHARING_WANTED, /* without it, a file or an inherited pipe that a test has closed stays open */
    SHARING_NEEDED,
} Sharing;

/* For the descriptors that have just been saved. */
Sharing descriptors_sharing(void);
/* After a refusal: the cause is a named pipe that another program feeds, and will not feed again. */
bool descriptors_hold_lost_input(void);
void descriptors_forget(void);
/* Says whether the snapshot shares the table. */
void descriptors_set_shared(bool is_shared);
/* Restores them for a copy in which none of the user's code has run. False if only the snapshot can. */
bool descriptors_restore_in_copy(void);
/* A bit for each of the first 64 that is a regular file with no lock. */
uint64_t descriptors_plain_files(void);
/* Restores such files, for a copy that has changed no more than their offsets and content. */
bool descriptors_rewind(uint64_t files);
/* False, with `why_not`, if one has changed without being used, as an inotify queue does. */
bool descriptors_are_untouched(Text *why_not);
/* False, with `why_not`, if this process holds a lock or gets signals that a copy would not. */
bool descriptors_can_move_to_copy(Text *why_not);

#endif
