/* repeat-run's private temporary folder, where every hooked program leaves its events. */
#ifndef REPEAT_RUN_WORKSPACE_H
#define REPEAT_RUN_WORKSPACE_H

#include "preload/base/arena.h"

#include <stdbool.h>
#include <sys/types.h>

typedef struct Workspace {
    const char *folder; /* its path fits in LD_PRELOAD */
    const char *events;
    pid_t janitor; /* removes the folder if this process ends first, even by SIGKILL */
} Workspace;

/* Exits on failure. */
Workspace workspace_create(Arena *arena);
void workspace_destroy(const Workspace *workspace);

bool workspace_has_events(const Workspace *workspace);
/* Hands the event files on to the repeat-run that this one runs under. False when some could not be. */
bool workspace_pass_events(const Workspace *workspace, const char *outer_events);

#endif
