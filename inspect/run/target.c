#include "inspect/run/target.h"

#include "inspect/run/say.h"
#include "preload/linux/program_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

int command_explain_failure(const char *path, int cause)
{
    if (cause == ENOENT && strchr(path, '/') != NULL && access(path, F_OK) == 0) {
        say("error: cannot run %s: its interpreter is missing", path);
        return STATUS_CANNOT_RUN;
    }
    say("error: cannot run %s: %s", path, cause == ENOENT ? "command not found" : strerror(cause));
    return cause == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
}

Command command_find(Arena *arena, char **arguments)
{
    const char *path = NULL;
    const int cause = program_file_find(arena, getenv("PATH"), arguments[0], &path);
    if (cause == ENOENT && path == arguments[0] && program_file_check(path) == 0)
        give_up(STATUS_NOT_FOUND, "cannot run %s: command not found; did you mean ./%s?", path, path);
    if (cause != 0)
        exit(command_explain_failure(path, cause));
    return (Command){path, arguments, program_file_obstacle(path)};
}
