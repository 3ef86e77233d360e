#include "inspect/binary/executable/executable_command.h"

#include "inspect/lib/child_reader.h"
#include "preload/base/status.h"

#include <stdio.h>
#include <string.h>

typedef struct Invocation {
    const ExecutableCommand *command;
    const char *path;
    bool as_json;
} Invocation;

static int open_and_examine(void *context)
{
    const Invocation *invocation = context;
    Executable program;
    Problem problem = {0};
    const int status = executable_open(&program, invocation->path, &problem)
                           ? invocation->command->examine(&program, invocation->path, invocation->as_json)
                           : problem_refuse(&problem);
    executable_close(&program);
    return status;
}

static int refuse_arguments(const ExecutableCommand *command, const char *complaint, const char *argument)
{
    fprintf(stderr, "repeat-inspect: %s%s\n%s", complaint, argument, command->usage);
    return STATUS_BAD_INPUT;
}

int executable_command_run(const ExecutableCommand *command, int argc, char **argv)
{
    Invocation invocation = {.command = command};
    bool options_ended = false;
    size_t count = 0; /* The paths are gathered at the front of `argv`. */
    for (int i = 1; i < argc; i++) {
        if (options_ended || argv[i][0] != '-') {
            if (count > 0 && command->examine_many == NULL)
                return refuse_arguments(command, "give one program only, not also ", argv[i]);
            argv[count++] = argv[i];
        } else if (strcmp(argv[i], "--") == 0) {
            options_ended = true;
        } else if (command->takes_json && strcmp(argv[i], "--json") == 0) {
            invocation.as_json = true;
        } else if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            fputs(command->usage, stdout);
            return 0;
        } else {
            return refuse_arguments(command, "unknown option ", argv[i]);
        }
    }
    if (count == 0)
        return refuse_arguments(command, "no program was given", "");
    invocation.path = argv[0];
    struct stat given;
    if (command->examine_many != NULL &&
        (count > 1 || (stat(invocation.path, &given) == 0 && S_ISDIR(given.st_mode))))
        return command->examine_many(argv, count);
    Problem problem = {0};
    const int status = child_reader_run(open_and_examine, &invocation, invocation.path, &problem);
    if (problem_occurred(&problem))
        return problem_refuse(&problem);
    if (command->conclude != NULL && status != STATUS_BAD_INPUT)
        command->conclude();
    return status;
}
