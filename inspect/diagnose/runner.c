#include "inspect/diagnose/runner.h"

#include "inspect/diagnose/process_setup.h"
#include "inspect/lib/display.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/contract/patterns/pattern.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/variables.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define FIRST_TIMEOUT (30 * SECOND)
#define SHORTEST_TIMEOUT (2 * SECOND)
/* The library needs 2 s to end a test that ignores SIGTERM. */
#define GRACE (3 * SECOND)

enum {
    TIMEOUT_FACTOR = 10,
    ROOM_FOR_A_KEY = 16,
    RUNS_DESPITE_LIMIT = 5 /* enough to find the test */
};

void runner_close(Runner *runner)
{
    if (runner->shows_line)
        fputs("\r\033[K", stderr);
    workspace_destroy(&runner->workspace);
}

void runner_give_up(Runner *runner, int status, const char *format, ...)
{
    runner_close(runner);
    Text raw = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&raw, format, arguments);
    va_end(arguments);
    display_error(text_string(&raw), MANY_LINES);
    exit(status);
}

void runner_open(Runner *runner, const Request *request)
{
    const char *terminal = getenv("TERM");
    *runner =
        (Runner){.request = *request,
                 .timeout = request->timeout > 0 ? request->timeout : FIRST_TIMEOUT,
                 .random = request->seed,
                 .began = clock_now(),
                 .activity = "",
                 .shows_line = isatty(STDERR_FILENO) && terminal != NULL && strcmp(terminal, "dumb") != 0};
    Text error = {0};
    Arena *arena = &runner->arena;
    children_hold_signals(CHILDREN_DETACHED);
    if (!workspace_create(&runner->workspace, arena, "diagnose", &error))
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    workspace_remove_abandoned(&runner->workspace, arena);
    runner->sandbox = request->avoids_sandbox ? SANDBOX_NONE : sandbox_best_level();
    runner->files = run_folder_named(&runner->workspace, arena, "run");

    Invocation *invocation = &runner->invocation;
    *invocation =
        (Invocation){.command = words_of(arena, request->command), .environment = words_of(arena, environ)};
    invocation_remove_ours(arena, invocation);
    workspace_preload(&runner->workspace, arena, invocation);
    invocation_set(arena, invocation, "TMPDIR", runner->files.scratch);
    invocation_set(arena, invocation, VARIABLE_NO_RECORD, "1");
    invocation_set(arena, invocation, VARIABLE_NO_WHOLE_RUNS, "1");
    invocation_set(arena, invocation, SETTING_PREFIX "CONFIG", runner->files.rules);
    invocation_set(arena, invocation, SETTING_PREFIX "REPORT_DIR", runner->files.events);
}

Sandbox runner_sandbox(const Runner *runner, const Conditions *conditions, Arena *arena)
{
    Sandbox sandbox = {.level = runner->sandbox, .files = &runner->files};
    if (conditions->has_real_network && sandbox.level == SANDBOX_FULL)
        sandbox.level = SANDBOX_FILES;
    if (conditions->hidden_path != NULL)
        words_add(arena, &sandbox.hidden, conditions->hidden_path);
    return sandbox;
}

bool runner_can_select(const Runner *runner, TestList other_tests)
{
    Text selection = {0};
    conditions_add_selection(&selection, &(Conditions){.other_tests = other_tests}, runner->target);
    const bool fits = selection.length + ROOM_FOR_A_KEY < LONGEST_PATTERN_LIST;
    text_release(&selection);
    return fits;
}

/* The selection goes in a file because one variable holds only 128 KiB. */
static bool write_rules(const Runner *runner, const Conditions *conditions)
{
    Text rules = {0};
    if (!conditions->runs_everything && runner->target != NULL) {
        text_add(&rules, "only = ");
        conditions_add_selection(&rules, conditions, runner->target);
    }
    const int file = open(runner->files.rules, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    const bool is_written = file >= 0 && write_all(file, text_string(&rules), rules.length);
    text_release(&rules);
    return file >= 0 && close(file) == 0 && is_written;
}

static Invocation invocation_for(const Runner *runner, const Conditions *conditions, Arena *arena)
{
    Invocation invocation = runner->invocation;
    process_set_variables(arena, &invocation, conditions, runner->timeout);
    if (runner->target == NULL && !conditions->runs_everything)
        invocation_set(arena, &invocation, SETTING_PREFIX "ONLY", runner->request.test);
    if (conditions->is_traced)
        invocation_set(arena, &invocation, VARIABLE_TRACE, runner->files.trace);
    return invocation;
}

static void prepare(Runner *runner, const Conditions *conditions)
{
    if (!run_folder_reset(&runner->files) || !write_rules(runner, conditions) ||
        (conditions->is_traced && mknod(runner->files.trace, S_IFREG | S_IRUSR | S_IWUSR, 0) != 0))
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "cannot prepare a run in %s: %s",
                       runner->workspace.folder, strerror(errno));
}

static Observation observe(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    const Question question = {runner->target, lists_tests,
                               !conditions_have_other_tests(conditions) || runner->has_failed_after_test};
    Observation observation;
    Text error = {0};
    if (!observation_read(&observation, &runner->arena, runner->files.events, question, &error))
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s", text_string(&error));
    runner->has_failed_after_test |= observation.failed_after_test;
    if (conditions_run_twice(conditions) && observation.count.failures > 0)
        observation.last = FAILED;
    return observation;
}

static ChildEnd start_and_wait(const Runner *runner, const Conditions *conditions)
{
    Arena arena = {0};
    const Sandbox sandbox = runner_sandbox(runner, conditions, &arena);
    const Nanoseconds patience = runner->timeout + GRACE;
    const ChildEnd end = child_run(&(Child){.invocation = invocation_for(runner, conditions, &arena),
                                            .prepare = process_setup_apply,
                                            .context = conditions,
                                            .sandbox = &sandbox,
                                            .output = runner->files.output,
                                            .errors = runner->files.output,
                                            .deadline = clock_now() + patience,
                                            .watched = runner->files.events,
                                            .patience = patience,
                                            .grace = GRACE});
    arena_release(&arena);
    return end;
}

static bool is_out_of_time(const Runner *runner)
{
    return runner->request.limit > 0 && runner->runs >= RUNS_DESPITE_LIMIT &&
           clock_now() - runner->began > runner->request.limit;
}

static Observation run(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    prepare(runner, conditions);
    if (is_out_of_time(runner)) {
        runner->has_left_out_runs = true;
        return (Observation){0};
    }
    runner->runs += conditions_run_twice(conditions) ? 2 : 1;
    if (runner->shows_line)
        fprintf(stderr, "\rrun %" PRIu64 ": %.60s\033[K", runner->runs, runner->activity);
    const ChildEnd end = start_and_wait(runner, conditions);
    if (end.interruption != 0) {
        runner_close(runner);
        exit_with_wait_status(W_EXITCODE(0, end.interruption));
    }
    const int error = end.start_error;
    if (error == CHILD_NOT_PREPARED && runner->runs == 1) {
        Text cause = {0};
        text_add_file_end(&cause, runner->files.output);
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s; with --no-sandbox the runs change the real files",
                       text_string(&cause));
    }
    if (error == CHILD_NOT_PREPARED || (error != 0 && conditions->user != USER_AS_GIVEN))
        return (Observation){0};
    if (error != 0 && conditions->hidden_path == NULL)
        runner_give_up(
            runner,
            error == EAGAIN || error == ENOMEM || runner->runs > 2 ? STATUS_CANNOT_GO_ON : STATUS_BAD_INPUT,
            "cannot run %s: %s", shown_program(&runner->arena, runner->request.command[0]), strerror(error));
    runner->last_wait_status = end.wait_status;
    runner->last_was_stuck = end.was_stopped;
    return observe(runner, conditions, lists_tests);
}

Observation runner_run(Runner *runner, const Conditions *conditions)
{
    return run(runner, conditions, false);
}

Observation runner_run_and_list(Runner *runner, const Conditions *conditions)
{
    return run(runner, conditions, true);
}

Observation runner_read_again(Runner *runner)
{
    return observe(runner, &(Conditions){0}, false);
}

Trace runner_read_trace(Runner *runner)
{
    return trace_read(&runner->arena, runner->files.trace);
}

void runner_learn_pace(Runner *runner, Nanoseconds whole_run)
{
    const Nanoseconds ample = whole_run * TIMEOUT_FACTOR;
    if (runner->request.timeout == 0)
        runner->timeout = ample > SHORTEST_TIMEOUT ? ample : SHORTEST_TIMEOUT;
}

void runner_add_last_output(const Runner *runner, Text *text)
{
    const int status = runner->last_wait_status;
    if (runner->last_was_stuck)
        text_add(text, "The program was ended because no test began or ended; --timeout gives it longer.");
    else if (WIFSIGNALED(status))
        text_printf(text, "The program died of signal %d (%s).", WTERMSIG(status),
                    strsignal(WTERMSIG(status)));
    else
        text_printf(text, "The program exited with status %d.", WEXITSTATUS(status));
    Text output = {0};
    text_add_file_end(&output, runner->files.output);
    if (output.length > 0)
        text_printf(text, " Its output ended with:\n%s", output.bytes);
    text_release(&output);
}
