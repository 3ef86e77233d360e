/* repeat-run: runs a command with the library preloaded, then sums up every test program that it reached. */
#include "inspect/lib/own_files.h"
#include "inspect/run/child.h"
#include "inspect/run/conclusion.h"
#include "inspect/run/debugger.h"
#include "inspect/run/say.h"
#include "inspect/run/summary.h"
#include "inspect/run/variables.h"
#include "inspect/run/workspace.h"
#include "preload/base/status.h"
#include "preload/contract/driver_marks.h"
#include "preload/contract/handshake.h"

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

/* Only the command's process knows its ID, and it may not allocate. */
static char pid_entry[] = HANDSHAKE_COMMAND_PID "=          ";

static void become_command(const void *context)
{
    const Launch *launch = context;
    snprintf(pid_entry, sizeof pid_entry, HANDSHAKE_COMMAND_PID "=%d", (int)getpid());
    execvp(launch->stand_in != NULL ? launch->stand_in : launch->command.path, launch->command.arguments);
}

/* Our own environment is put back afterwards: it may hold the handshakes of an outer repeat-run. */
static Ending run_command(Arena *arena, const Launch *launch)
{
    size_t count = 0;
    while (environ[count] != NULL)
        count++;
    char **own = memcpy(arena_alloc(arena, count + 1, sizeof *own), environ, count * sizeof *own);
    variable_set("LD_PRELOAD", launch->preload);
    let_asan_start();
    variable_set(HANDSHAKE_LAUNCHER_DIR, launch->events);
    /* We may be a test of an outer driver, whose mark would hide the tests of ours. */
    variable_set(MARK_DRIVER_TEST, NULL);
    if (launch->wants_output)
        variable_set(HANDSHAKE_LAUNCHER_WANTS_OUTPUT, "1");
    if (launch->stand_in != NULL)
        variable_set(HANDSHAKE_COMMAND_PATH, launch->command.path);
    if (putenv(pid_entry) != 0)
        give_up(STATUS_CANNOT_GO_ON, "cannot set " HANDSHAKE_COMMAND_PID ": %s", strerror(errno));
    const Ending ending = child_run(become_command, launch);
    environ = own;
    return ending;
}

/* The library's constructor has made this process one attempt of the command. */
static int stand_in_for(const char *path, char **arguments)
{
    variable_set(HANDSHAKE_COMMAND_PATH, NULL);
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

    child_hold_signals();
    const Workspace workspace = workspace_create(&arena);
    launch.events = workspace.events;
    launch.preload = found_or_give_up(
        preload_list_with(&arena, getenv("LD_PRELOAD"), library, workspace.folder, &error), &error);
    if (options.wants_debugger)
        debugger_begin(workspace.folder);
    Launched run = {&options, &launch.command, &settings, &workspace,
                    .record = command_record_begin(&arena, options.command, &settings)};

    Ending ending = run_command(&arena, &launch);
    /* Leaving gdb ends the run with a signal, which is no news to the user. */
    if (debugger_end())
        ending = (Ending){.wait_status = W_EXITCODE(STATUS_FAILED, 0), .process = ending.process};
    const int wait_status = conclude(&arena, &run, ending);
    workspace_destroy(&workspace);
    child_end_like(wait_status);
}
