/* repeat-run: runs a command with the library preloaded, then sums up every test program that it reached. */
#include "inspect/lib/child.h"
#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/workspace.h"
#include "inspect/run/conclusion.h"
#include "inspect/run/debugger.h"
#include "inspect/run/say.h"
#include "inspect/run/summary.h"
#include "inspect/run/variables.h"
#include "preload/base/status.h"
#include "preload/contract/variables.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct Launch {
    Command command;
    const char *events;
    bool wants_output;
    /* This program, when it has to load the library on behalf of a command that cannot. */
    const char *stand_in;
} Launch;

/* Only the command's process knows its ID, and it may not allocate. */
static bool fill_in_process_id(const Child *child)
{
    char *room = (char *)invocation_variable(&child->invocation, VARIABLE_COMMAND_PID);
    snprintf(room, strlen(room) + 1, "%d", (int)getpid());
    return true;
}

static ChildEnd run_command(Arena *arena, const Launch *launch, const Workspace *workspace)
{
    Child child = {.invocation = {.command = words_of(arena, launch->command.arguments),
                                  .environment = words_of(arena, environ)},
                   .executable = launch->stand_in != NULL ? launch->stand_in : launch->command.path,
                   .prepare = fill_in_process_id};
    Invocation *invocation = &child.invocation;
    workspace_preload(workspace, arena, invocation);
    invocation_set(arena, invocation, VARIABLE_LAUNCHER_DIR, launch->events);
    /* We may be a test of an outer driver, whose mark would hide the tests of ours. */
    invocation_set(arena, invocation, VARIABLE_DRIVER_TEST, NULL);
    if (launch->wants_output)
        invocation_set(arena, invocation, VARIABLE_LAUNCHER_WANTS_OUTPUT, "1");
    if (launch->stand_in != NULL)
        invocation_set(arena, invocation, VARIABLE_COMMAND_PATH, launch->command.path);
    invocation_set(arena, invocation, VARIABLE_COMMAND_PID, "2147483647");
    const ChildEnd end = child_run(&child);
    if (end.process == 0)
        give_up(STATUS_CANNOT_GO_ON, "cannot start a process: %s", strerror(end.start_error));
    return end;
}

/* The library's constructor has made this process one attempt of the command. */
static int stand_in_for(const char *path, char **arguments)
{
    variable_set(VARIABLE_COMMAND_PATH, NULL);
    execvp(path, arguments);
    return command_explain_failure(path, errno);
}

static const char *found_or_give_up(const char *path, const Text *error)
{
    if (path == NULL)
        give_up(STATUS_CANNOT_GO_ON, "%s", text_string(error));
    return path;
}

int main(int argc, char **argv)
{
    Arena arena = {0};
    Text error = {0};
    if (getenv(VARIABLE_COMMAND_PATH) != NULL)
        return stand_in_for(arena_string(&arena, getenv(VARIABLE_COMMAND_PATH)), argv);

    const Options options = options_parse(&arena, argc, argv);
    Launch launch = {.command = command_find(&arena, options.command),
                     .wants_output = summary_has_files(&options)};
    const CommandSettings settings = variables_export(&arena, &options, &launch.command);
    if (launch.command.obstacle != NULL && settings.of_program.scope == SCOPE_PROCESS)
        launch.stand_in = found_or_give_up(own_executable(&arena, &error), &error);
    summary_check_files(&arena, &options);

    children_hold_signals(CHILDREN_IN_FOREGROUND);
    Workspace workspace;
    if (!workspace_create(&workspace, &arena, "repeat-run", &error))
        give_up(STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    launch.events = path_join(&arena, workspace.folder, "events");
    if (!run_coverage_prepare(launch.events)) {
        text_printf(&error, "cannot set up %s: %s", workspace.folder, strerror(errno));
        workspace_destroy(&workspace);
        give_up(STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    }
    if (options.wants_debugger)
        debugger_begin(&arena, &workspace);
    Launched run = {&options, &launch.command, &settings, launch.events,
                    .record = command_record_begin(&arena, options.command, &settings.of_program)};

    ChildEnd ending = run_command(&arena, &launch, &workspace);
    /* Leaving gdb ends the run with a signal, which must not be reported as an interruption. */
    if (debugger_end())
        ending = (ChildEnd){.wait_status = W_EXITCODE(STATUS_FAILED, 0), .process = ending.process};
    const int wait_status = conclude(&arena, &run, ending);
    workspace_destroy(&workspace);
    exit_with_wait_status(wait_status);
}
