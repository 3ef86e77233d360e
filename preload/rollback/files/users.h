/* Who has a file open at the moment of an undo. */
#ifndef REPEAT_ROLLBACK_FILES_USERS_H
#define REPEAT_ROLLBACK_FILES_USERS_H

#include "preload/linux/handles.h"

/* Start with only the two processes set; either may be 0. The rest is looked up when it is needed.
 */
typedef struct Users {
    pid_t holder;  /* whose memory the next attempt gets */
    pid_t program; /* in a hunt, it waits beside the snapshot */
    bool knows_holder;
    bool knows_others;
    Handles of_holder;
    Text of_others; /* the FileIdentity of each file that another process can write */
} Users;

void users_release(Users *users);

/* `file` is any descriptor on a regular file. */
bool users_include_other_writer(Users *users, int file);
bool users_holder_writes_to(Users *users, const char *path);
unsigned users_count_holder_handles(Users *users, FileIdentity identity);
/* False also when the kernel will not tell. */
bool file_is_unused(int file);

#endif
