/* The command that repeat-run was asked to run, and the REPEAT_* variables that it gets from the flags. */
#ifndef REPEAT_RUN_VARIABLES_H
#define REPEAT_RUN_VARIABLES_H

#include "inspect/run/options.h"
#include "preload/base/arena.h"
#include "preload/contract/settings/settings.h"

typedef struct Command {
    const char *path;
    char **arguments;
    const char *obstacle; /* why it cannot load the library, as in "is fully static"; NULL when it can */
} Command;

/* Searches PATH as a shell does, and exits as a shell does when there is nothing to run. */
Command command_find(Arena *arena, char **arguments);

/* Says why `path` could not be run, and gives the status that a shell would. */
int command_explain_failure(const char *path, int cause);

typedef struct CommandSettings {
    Settings of_program; /* those of the command, were it a test program */
    bool keeps_history;
    bool has_default_attempts;
} CommandSettings;

/* Exits when any setting is bad. */
CommandSettings variables_export(Arena *arena, const Options *options, const Command *command);

/* NULL unsets it. Exits on failure. */
void variable_set(const char *name, const char *value);

#endif
