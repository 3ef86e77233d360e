/* `repeat-inspect sandbox`, which makes the commands that diagnose and sweep print as harmless as their runs.
 */
#include "inspect/commands.h"

#include "inspect/lib/child.h"
#include "inspect/lib/display.h"
#include "inspect/lib/options.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/sandbox.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

static const char usage[] = "Usage: repeat-inspect sandbox [OPTION]... -- COMMAND [ARGUMENT]...\n"
                            "Run a command with ports and processes of its own, and throw away its changes\n"
                            "to files. The commands that diagnose and sweep print begin with this.\n"
                            "\n"
                            "  --real-network       Let it reach the network and running servers.\n"
                            "  --read-only          Use no namespaces, and deny changes outside TMPDIR.\n"
                            "  --in-copy            The same, in a copy of the working folder.\n"
                            "  --without PATH       Hide this file or folder from it.\n"
                            "  --with-folder PATH   Give it this folder, which is missing outside.\n";

enum {
    OPTION_REAL_NETWORK = FIRST_OPTION,
    OPTION_READ_ONLY,
    OPTION_IN_COPY,
    OPTION_WITHOUT,
    OPTION_WITH_FOLDER
};

static const struct option options[] = {
    {"real-network", no_argument, NULL, OPTION_REAL_NETWORK},
    {"read-only", no_argument, NULL, OPTION_READ_ONLY},
    {"in-copy", no_argument, NULL, OPTION_IN_COPY},
    {"without", required_argument, NULL, OPTION_WITHOUT},
    {"with-folder", required_argument, NULL, OPTION_WITH_FOLDER},
    HELP_OPTION,
    {0},
};

/* False without an error when help is asked for. */
static bool parse(Sandbox *sandbox, OptionParser *parser, Text *error)
{
    Arena *arena = parser->arena;
    const char *here = path_real(arena, ".");
    for (int option; (option = options_next(parser, error)) != OPTIONS_END;) {
        if (option == OPTION_REAL_NETWORK)
            sandbox->level = SANDBOX_FILES;
        else if (option == OPTION_READ_ONLY)
            sandbox->level = SANDBOX_READ_ONLY;
        else if (option == OPTION_IN_COPY)
            sandbox->level = SANDBOX_COPY;
        else if (option == OPTION_WITHOUT || option == OPTION_WITH_FOLDER)
            words_add(arena, option == OPTION_WITHOUT ? &sandbox->hidden : &sandbox->made,
                      path_join(arena, here, parser->value));
        else
            return false;
    }
    if (parser->rest[0] == NULL)
        text_add(error, "no command was given after --");
    return error->length == 0;
}

static int fail(const char *message)
{
    display_error(message, ONE_LINE);
    return STATUS_CANNOT_GO_ON;
}

static _Noreturn void execute(Arena *arena, const Sandbox *sandbox, const Invocation *invocation)
{
    Text error = {0};
    if (!sandbox_enter(sandbox, invocation, &error))
        _exit(fail(text_string(&error)));
    execvpe(invocation->command.items[0], invocation->command.items,
            invocation->environment.count > 0 ? invocation->environment.items : environ);
    fail(arena_printf(arena, "cannot run %s: %s", shown_program(arena, invocation->command.items[0]),
                      strerror(errno)));
    _exit(STATUS_BAD_INPUT);
}

/* The real TMPDIR cannot be written, so the command gets an empty one, which this process stays to remove. */
static int run_read_only(Arena *arena, Sandbox *sandbox, Invocation *invocation)
{
    Workspace workspace;
    Text error = {0};
    if (!workspace_create(&workspace, arena, "sandbox", &error))
        return fail(text_string(&error));
    const RunFolder files = run_folder_named(&workspace, arena, "run");
    sandbox->files = &files;
    invocation_set(arena, invocation, "TMPDIR", files.scratch);
    const pid_t process = run_folder_reset(&files) ? fork() : -1;
    if (process < 0)
        exit(fail(strerror(errno)));
    if (process == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        execute(arena, sandbox, invocation);
    }
    signal(SIGINT, SIG_IGN);
    const int status = process_wait(process, 0);
    workspace_destroy(&workspace);
    exit_with_wait_status(status);
}

static int run(Arena *arena, Sandbox *sandbox, char **command)
{
    Invocation invocation = {.command = words_of(arena, command), .environment = words_of(arena, environ)};
    if (sandbox_best_level() == SANDBOX_NONE)
        return fail(arena_printf(arena, "there is no sandbox here, as %s", sandbox_obstacle()));
    if (sandbox->level >= SANDBOX_FILES && sandbox_best_level() < sandbox->level)
        sandbox->level = sandbox_best_level() == SANDBOX_FILES ? SANDBOX_FILES : SANDBOX_COPY;
    /* The commands that the library prints in there must still work afterwards. */
    const char *records = path_printf(arena, RECORDS_FOLDER, (unsigned)geteuid());
    if (folder_create_private(records))
        words_add(arena, &sandbox->shared, records);
    if (sandbox_denies_changes(sandbox->level))
        return run_read_only(arena, sandbox, &invocation);
    execute(arena, sandbox, &invocation);
}

int command_sandbox(int argc, char **argv)
{
    Arena arena = {0};
    Text error = {0};
    Sandbox sandbox = {.level = SANDBOX_FULL};
    OptionParser parser = options_start(&arena, options, argc, argv, true);
    const int status =
        parse(&sandbox, &parser, &error) ? run(&arena, &sandbox, parser.rest) : options_answer(usage, &error);
    text_release(&error);
    arena_release(&arena);
    return status;
}
