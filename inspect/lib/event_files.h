/* Turns the files and folders that a user names into a list of event files. */
#ifndef REPEAT_LIB_EVENT_FILES_H
#define REPEAT_LIB_EVENT_FILES_H

#include "inspect/lib/event.h"
#include "preload/base/table.h"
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
    Vector(EventFile) list;
    Table(EventFile) by_identity;
} EventFiles;

/*
 * Adds a file, or every *.jsonl under a folder in order of name. A file that is already listed is not added
 * again. False, with the cause in `error`, also for a folder without any.
 */
bool event_files_add(EventFiles *files, const char *path, Text *error);
/* Whether `path` leads to one of the listed files. */
bool event_files_include(const EventFiles *files, const char *path);
void event_files_release(EventFiles *files);

typedef struct EventVisitor {
    void (*take)(void *context, const Event *event);
    void (*end_file)(void *context, const char *path); /* may be NULL */
    void *context;
} EventVisitor;

/*
 * Reads the files that one run left in `folder`, which may be none. A bad line ends its file and not the
 * others; the result is then false, with the first cause in `error`.
 */
bool event_folder_visit(const char *folder, EventVisitor visitor, Text *error);

#endif
