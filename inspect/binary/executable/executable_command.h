/* What `list` and `doctor` share: their arguments, and one program opened and examined in a child process. */
#ifndef REPEAT_BINARY_EXECUTABLE_EXECUTABLE_COMMAND_H
#define REPEAT_BINARY_EXECUTABLE_EXECUTABLE_COMMAND_H

#include "inspect/binary/executable/executable.h"

typedef struct ExecutableCommand {
    const char *usage;
    bool takes_json;
    /* Prints what it finds and returns the exit status. `path` is as the user gave it. */
    int (*examine)(const Executable *program, const char *path, bool as_json);
    /* The same for several arguments or a folder; NULL when the command takes one program only. */
    int (*examine_many)(char *const *paths, size_t count);
    /* Optional. Follows `examine`, outside the child that reads the program and its limits. */
    void (*conclude)(void);
} ExecutableCommand;

int executable_command_run(const ExecutableCommand *command, int argc, char **argv);

#endif
