#include "inspect/run/summary.h"

#include "inspect/lib/child.h"
#include "inspect/lib/own_files.h"
#include "inspect/report/summary.h"
#include "inspect/run/say.h"
#include "preload/base/status.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool summary_has_files(const Options *options)
{
    return options->junit != NULL || options->html != NULL;
}

/* 0, or an errno value. */
static int check_writable(Arena *arena, const char *path)
{
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? EISDIR : 0;
    const char *folder = arena_copy(arena, path, (size_t)(path_base_name(path) - path));
    return access(*folder == '\0' ? "." : folder, W_OK | X_OK) == 0 ? 0 : errno;
}

static void check_file(Arena *arena, const char *flag, const char *path)
{
    if (path == NULL)
        return;
    if (*path == '\0')
        give_up(STATUS_BAD_INPUT, "%s needs a value", flag);
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0)
        give_up(STATUS_BAD_INPUT, "%s needs a file: stdout belongs to the command", flag);
    const int cause = check_writable(arena, path);
    if (cause != 0)
        give_up(STATUS_BAD_INPUT, "cannot write %s, named by %s: %s", path, flag, strerror(cause));
}

void summary_check_files(Arena *arena, const Options *options)
{
    check_file(arena, "--junit", options->junit);
    check_file(arena, "--html", options->html);
    if (options->junit != NULL && options->html != NULL && strcmp(options->junit, options->html) == 0)
        give_up(STATUS_BAD_INPUT, "--junit and --html both name %s", options->junit);
    Text error = {0};
    if (summary_has_files(options) && own_inspector(arena, &error) == NULL)
        give_up(STATUS_BAD_INPUT, "cannot write reports: %s", text_string(&error));
}

/* stdout is the command's alone: it may be TAP. */
static bool print_on_stderr(const Child *child)
{
    (void)child;
    dup2(STDERR_FILENO, STDOUT_FILENO);
    return true;
}

static void run_inspector(Arena *arena, const char *inspector, const Options *options, const char *events,
                          Text *error)
{
    Child child = {.invocation.environment = words_of(arena, environ), .prepare = print_on_stderr};
    Words *command = &child.invocation.command;
    words_add(arena, command, inspector);
    words_add(arena, command, "report");
    if (options->junit != NULL)
        words_printf(arena, command, "--junit=%s", options->junit);
    if (options->html != NULL)
        words_printf(arena, command, "--html=%s", options->html);
    words_add(arena, command, events);
    invocation_set(arena, &child.invocation, VARIABLE_SUMMARY, "1");
    const ChildEnd ending = child_run(&child);
    if (ending.start_error != 0)
        text_printf(error, "cannot run %s: %s", inspector, strerror(ending.start_error));
    else if (ending.wait_status != 0)
        text_add(error, "repeat-inspect report failed");
}

bool summary_write(Arena *arena, const Options *options, const char *events)
{
    /* Starting repeat-inspect would take longer than a small test program does. */
    if (!summary_has_files(options)) {
        if (!report_print_summary(events, stderr))
            say("warning: no summary could be made");
        return true;
    }
    Text error = {0};
    const char *inspector = own_inspector(arena, &error);
    if (inspector != NULL)
        run_inspector(arena, inspector, options, events, &error);
    const bool has_failed = error.length > 0;
    if (has_failed)
        say("error: a report was not written: %s", error.bytes);
    text_release(&error);
    return !has_failed;
}
