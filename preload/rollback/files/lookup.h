/* Finds the journal's records for what a call names, as the kernel is about to. It needs the store's lock. */
#ifndef REPEAT_ROLLBACK_FILES_LOOKUP_H
#define REPEAT_ROLLBACK_FILES_LOOKUP_H

#include "preload/rollback/files/journal.h"

typedef enum Finding {
    FOUND,
    FOUND_NO_FILE, /* an output, a file without a name, or something in /proc or the like */
    NOT_FOUND,     /* the call is about to fail */
} Finding;

typedef struct Target {
    Name *name; /* NULL for a descriptor, and for a path such as `.` */
    File *file; /* NULL when the name is free */
    struct stat status;
    struct stat folder_status; /* if there is a name */
} Target;

Finding lookup_path(int folder, const char *path, bool follows_link, Target *target);
/* `status` is the descriptor's, and must be up to date. */
Finding lookup_descriptor(int descriptor, const struct stat *status, Target *target);

#endif
