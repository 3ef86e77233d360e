/* repeat-run: runs a command with the library preloaded, then sums up every test program that it reached. */
#include "inspect/common/own_files.h"
#include "inspect/launcher/child.h"
#include "inspect/launcher/say.h"
#include "inspect/launcher/summary.h"
#include "inspect/launcher/variables.h"
#include "inspect/launcher/workspace.h"
#include "preload/support/files.h"
#include "preload/support/handshake.h"
#include "preload/support/status.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct Launch {
    Command command;
    const char *preload;
    const char *events;
    bool wants_output;
    /* This program, when it has to load the library on behalf of a command that cannot. */
    const char *stand_in;
} Launch;

/* The library says this through __asan_default_options(), which a program may define for itself. */
static void let_asan_start(void)
{
    const char *own = getenv("ASAN_OPTIONS");
    Text options = {0};
    text_printf(&options, "verify_asan_link_order=0%s%s", own != NULL ? ":" : "", own != NULL ? own : "");
    variable_set("ASAN_OPTIONS", text_string(&options));
    text_release(&options);
}

static void become_command(const void *context)
{
    const Launch *launch = context;
    char pid[16];
    snprintf(pid, sizeof pid, "%d", (int)getpid());
    variable_set("LD_PRELOAD", launch->preload);
    let_asan_start();
    variable_set(HANDSHAKE_COMMAND_PID, pid);
    variable_set(HANDSHAKE_LAUNCHER_DIR, launch->events);
    if (launch->wants_output)
        variable_set(HANDSHAKE_LAUNCHER_WANTS_OUTPUT, "1");
    if (launch->stand_in != NULL)
        variable_set(HANDSHAKE_COMMAND_PATH, launch->command.path);
    execvp(launch->stand_in != NULL ? launch->stand_in : launch->command.path, launch->command.arguments);
}

/* The library's constructor has made this process one attempt of the command. */
static int stand_in_for(const char *path, char **arguments)
{
    variable_set(HANDSHAKE_COMMAND_PATH, NULL);
    execv(path, arguments);
    return command_explain_failure(path, errno);
}

static const char *found_or_give_up(const char *path, const Text *error)
{
    if (path == NULL)
        give_up(STATUS_CANNOT_GO_ON, "%s", text_string(error));
    return path;
}

static void check_report_folder(const char *folder)
{
    if (folder == NULL)
        return;
    /* With the slash, a file of that name fails too. */
    Text inside = {0};
    text_printf(&inside, "%s/", folder);
    if (!folder_create(folder) || access(inside.bytes, W_OK | X_OK) != 0)
        give_up(STATUS_BAD_INPUT, "cannot write in %s, the folder for event files (REPEAT_REPORT_DIR): %s",
                folder, strerror(errno));
    text_release(&inside);
}

static void warn_that_nothing_was_hooked(const Command *command)
{
    if (command->obstacle != NULL) {
        say("warning: no test program was hooked: %s %s and cannot load the library; use --scope process",
            command->arguments[0], command->obstacle);
        return;
    }
    say("warning: no test program was hooked, so nothing was retried or repeated");
    say("a build file may overwrite LD_PRELOAD for its tests; `repeat-inspect doctor PROGRAM` checks a test "
        "program, and --scope process repeats a command that uses neither CMocka nor Check");
}

/* The summary knows only the hooked programs, and a green one must not be the last word on a red run. */
static void say_how_it_failed(const Command *command, int wait_status)
{
    if (WIFSIGNALED(wait_status))
        say("%s was ended by signal %d", command->arguments[0], WTERMSIG(wait_status));
    else if (wait_status != 0)
        say("%s ended with status %d", command->arguments[0], WEXITSTATUS(wait_status));
}

/* False when a report that was asked for has not been written. */
static bool sum_up(Arena *arena, const Options *options, const Command *command, const Workspace *workspace)
{
    if (!workspace_has_events(workspace)) {
        warn_that_nothing_was_hooked(command);
        if (summary_has_files(options))
            say("error: a report was not written: there are no results to put in it");
        return !summary_has_files(options);
    }
    const char *outer_events = getenv(HANDSHAKE_LAUNCHER_DIR);
    if (outer_events != NULL && !workspace_pass_events(workspace, outer_events))
        say("warning: cannot pass the results on to the outer repeat-run, in %s", outer_events);
    return summary_write(arena, options, workspace->events);
}

int main(int argc, char **argv)
{
    Arena arena = {0};
    Text error = {0};
    if (getenv(HANDSHAKE_COMMAND_PATH) != NULL)
        return stand_in_for(arena_string(&arena, getenv(HANDSHAKE_COMMAND_PATH)), argv);

    const Options options = options_parse(&arena, argv + (argc > 0));
    Launch launch = {.command = command_find(&arena, options.command),
                     .wants_output = summary_has_files(&options)};
    const Settings settings = variables_export(&arena, &options, &launch.command);
    const char *library = found_or_give_up(own_library(&arena, &error), &error);
    if (launch.command.obstacle != NULL && settings.scope == SCOPE_PROCESS)
        launch.stand_in = found_or_give_up(own_executable(&arena, &error), &error);
    summary_check_files(&arena, &options);
    check_report_folder(settings.report_dir);

    child_hold_signals();
    const Workspace workspace = workspace_create(&arena);
    launch.events = workspace.events;
    launch.preload = found_or_give_up(
        preload_list_with(&arena, getenv("LD_PRELOAD"), library, workspace.folder, &error), &error);

    const Ending ending = child_run(become_command, &launch);
    const bool has_reports = ending.exec_error == 0 && sum_up(&arena, &options, &launch.command, &workspace);
    workspace_destroy(&workspace);
    if (ending.exec_error != 0)
        return command_explain_failure(launch.command.path, ending.exec_error);
    if (ending.wait_status == 0 && !has_reports)
        return STATUS_BAD_INPUT;
    say_how_it_failed(&launch.command, ending.wait_status);
    child_end_like(ending.wait_status);
}
