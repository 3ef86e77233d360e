/* A command's private temporary folder, the folders of its runs, and how those runs get the library. */
#ifndef REPEAT_LIB_WORKSPACE_H
#define REPEAT_LIB_WORKSPACE_H

#include "preload/contract/invocation.h"

#include <sys/types.h>

typedef struct Workspace {
    const char *folder;
    const char *library; /* where it is installed */
    const char *preload; /* that path, or a link in the folder when LD_PRELOAD cannot hold it */
    pid_t cleaner;       /* removes the folder if this process ends first, even by SIGKILL */
    int cleaner_pipe;    /* whose closing tells it so */
} Workspace;

/* Makes STEM-XXXXXX in TMPDIR, or else in /tmp. One may exist at a time. False, with the cause in `error`, on
 * failure.
 */
bool workspace_create(Workspace *workspace, Arena *arena, const char *stem, Text *error);
/*
 * For a command that runs long. If the cleaner is killed too, as when a machine or a job's cgroup goes down,
 * the next command that calls this removes the folder.
 */
void workspace_remove_abandoned(const Workspace *workspace, Arena *arena);
/* Does nothing when there is none. */
void workspace_destroy(Workspace *workspace);

/* Adds the library to LD_PRELOAD, after the others and in place of any other copy of it. */
void workspace_preload(const Workspace *workspace, Arena *arena, Invocation *invocation);
/* The same for a printed command, which must outlive the workspace. */
void workspace_preload_in_command(const Workspace *workspace, Arena *arena, CommandPrefix *prefix);
/* Takes out the library, its settings and its private variables, which would change what an experiment means.
 */
void invocation_remove_ours(Arena *arena, Invocation *invocation);

/* The files of one run. Runs that go on at the same time need a folder each. */
typedef struct RunFolder {
    const char *path;
    const char *events;
    const char *scratch; /* for TMPDIR */
    const char *rules;
    const char *output;
    const char *errors;
    const char *trace;
} RunFolder;

RunFolder run_folder_named(const Workspace *workspace, Arena *arena, const char *name);
/* Leaves it with empty `events` and `scratch`, and nothing else. False, with errno set, on failure. */
bool run_folder_reset(const RunFolder *folder);
/* Adds the last lines of one of its files, without the final newline. */
void text_add_file_end(Text *text, const char *path);

#endif
