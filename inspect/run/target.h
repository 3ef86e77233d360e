/* The program that repeat-run was asked to run. */
#ifndef REPEAT_RUN_TARGET_H
#define REPEAT_RUN_TARGET_H

#include "preload/base/arena.h"

typedef struct Command {
    const char *path;
    char **arguments;
    const char *obstacle; /* why it cannot load the library, as in "is fully static"; NULL when it can */
} Command;

/* Searches PATH as a shell does, and exits as a shell does when there is nothing to run. */
Command command_find(Arena *arena, char **arguments);

/* Says why `path` could not be run, and gives the status that a shell would. */
int command_explain_failure(const char *path, int cause);

#endif
