/* Turns the files and folders that a user names into a list of event files. */
#ifndef REPEAT_LIB_EVENT_FILES_H
#define REPEAT_LIB_EVENT_FILES_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

#include <stdbool.h>
#include <sys/types.h>

enum { MOST_EVENT_FILES = 1000000, DEEPEST_FOLDER = 32 };

typedef struct EventFile {
    const char *path; /* "-" is standard input */
    dev_t device;
    ino_t inode;
} EventFile;

/* A zeroed EventFiles is empty and ready. */
typedef struct EventFiles {
    Arena arena;
    EventFile *items;
    size_t count;
    void *seen; /* a tsearch tree of EventFile */
} EventFiles;

/*
 * Adds a file, or every *.jsonl under a folder in order of name. A file that is already listed is not added
 * again. False, with the cause in `error`, also for a folder without any.
 */
bool event_files_add(EventFiles *files, const char *path, Text *error);
/* Whether `path` leads to one of the listed files. */
bool event_files_include(const EventFiles *files, const char *path);
void event_files_release(EventFiles *files);

#endif
