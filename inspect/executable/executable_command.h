/* What `list` and `doctor` share: one PROGRAM argument, opened and examined under the guard. */
#ifndef REPEAT_EXECUTABLE_EXECUTABLE_COMMAND_H
#define REPEAT_EXECUTABLE_EXECUTABLE_COMMAND_H

#include "inspect/executable/executable.h"

typedef struct ProgramCommand {
    const char *usage;
    bool takes_json;
    /* Prints its findings and returns the exit status. `path` is as the user gave it. */
    int (*examine)(const Program *program, const char *path, bool as_json);
} ProgramCommand;

int program_command_run(const ProgramCommand *command, int argc, char **argv);

#endif
