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

#define LONGEST_TIMEOUT (30 * SECOND)
#define FIRST_HANG (5 * SECOND)
#define LATER_HANG (500 * MILLISECOND)
/* The library needs 2 s to end a test that ignores SIGTERM. */
#define GRACE (3 * SECOND)
#define GRACE_AT_CUTOFF (100 * MILLISECOND)
#define NO_LIMIT (INT64_MAX / 64)

enum { FIRST_HANG_FACTOR = 10, LATER_HANG_FACTOR = 4, ROOM_FOR_A_KEY = 16 };

/* Nothing tells a slow test from a hung one until a run has ended, so the first runs get ever longer. */
static const Nanoseconds early_limits[] = {1500 * MILLISECOND, FIRST_HANG, LONGEST_TIMEOUT};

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
                 .varying_seeds = "",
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

static void add_timeout(Text *rules, Nanoseconds timeout)
{
    text_printf(rules, "\ntimeout = %" PRId64 "ms\n", (timeout + MILLISECOND - 1) / MILLISECOND);
}

/* Among slow or unknown neighbours, a test that passes quickly still hangs as early as it does alone. */
static void add_timeouts(Text *rules, const Runner *runner, const Conditions *conditions)
{
    add_timeout(rules, runner_timeout(runner, conditions));
    if (!conditions_have_other_tests(conditions) || !runner->has_passed || runner->target == NULL)
        return;
    text_add(rules, "[");
    pattern_add_literal(rules, runner->target);
    text_add(rules, "]");
    add_timeout(rules, runner_timeout(runner, &(Conditions){.stall = conditions->stall,
                                                            .uses_valgrind = conditions->uses_valgrind}));
}

/* The selection goes in a file because one variable holds only 128 KiB. */
static bool write_rules(const Runner *runner, const Conditions *conditions)
{
    Text rules = {0};
    if (!conditions->runs_everything && runner->target != NULL) {
        text_add(&rules, "only = ");
        conditions_add_selection(&rules, conditions, runner->target);
        text_add(&rules, runner->prerequisites != NULL ? runner->prerequisites : "");
    }
    if (conditions->repetition != TWICE_IN_ONE_PROCESS)
        add_timeouts(&rules, runner, conditions);
    const int file = open(runner->files.rules, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    const bool is_written = file >= 0 && write_all(file, text_string(&rules), rules.length);
    text_release(&rules);
    return file >= 0 && close(file) == 0 && is_written;
}

Nanoseconds runner_time_left(const Runner *runner)
{
    return runner->request.limit > 0 ? runner->began + runner->request.limit - clock_now() : NO_LIMIT;
}

void runner_begin_slice(Runner *runner, Nanoseconds length)
{
    runner->slice = length;
    runner->slice_ends = clock_now() + length;
}

/* The first hang gets long enough to prove that it is one. */
static Nanoseconds timeout_at_pace(const Runner *runner, Nanoseconds pace)
{
    return runner->has_seen_hang ? LATER_HANG + LATER_HANG_FACTOR * pace
                                 : FIRST_HANG + FIRST_HANG_FACTOR * pace;
}

/* These runs are not cut off at the limit, since the test must be found, so their timeout keeps to it. */
static Nanoseconds early_timeout(const Runner *runner)
{
    if (runner->early_timeouts == 0 || runner->early_timeouts == COUNT_OF(early_limits))
        return runner->early_timeouts == 0 ? early_limits[0] : FIRST_HANG;
    const Nanoseconds left = runner_time_left(runner) - LATER_HANG;
    const Nanoseconds wanted = early_limits[runner->early_timeouts];
    return wanted < left ? wanted : left > LATER_HANG ? left : LATER_HANG;
}

Nanoseconds runner_timeout(const Runner *runner, const Conditions *conditions)
{
    if (runner->request.timeout > 0)
        return runner->request.timeout + (conditions->uses_valgrind ? conditions->stall : 0);
    const Nanoseconds own = runner->pace > 0 ? timeout_at_pace(runner, runner->pace) : early_timeout(runner);
    const Nanoseconds of_others = !conditions_have_other_tests(conditions) ? 0
                                  : runner->whole_pace > 0 ? timeout_at_pace(runner, runner->whole_pace)
                                                           : LONGEST_TIMEOUT;
    return (own > of_others ? own : of_others) + conditions->stall;
}

const char *runner_draws(const Runner *runner, const Conditions *conditions, Arena *arena)
{
    const char *sites = runner->varying_seeds;
    return conditions->draws == 0 ? NULL
                                  : arena_printf(arena, "%" PRIu64 "%s%s", conditions->draws,
                                                 sites[0] != '\0' ? ":" : "", sites);
}

static Words under_valgrind(const Runner *runner, Arena *arena)
{
    static const char *const valgrind[] = {"valgrind",
                                           "--xml=yes",
                                           "--track-origins=yes",
                                           "--leak-check=no",
                                           "--num-callers=40",
                                           "--trace-children=yes",
                                           "--trace-children-skip=*/repeat-inspect",
                                           "--vgdb=no"};
    Words command = {0};
    for (size_t i = 0; i < COUNT_OF(valgrind); i++)
        words_add(arena, &command, valgrind[i]);
    Text folder = {0};
    for (const char *letter = runner->files.events; *letter != '\0'; letter++)
        text_printf(&folder, *letter == '%' ? "%%%c" : "%c", *letter);
    words_printf(arena, &command, "--xml-file=%s/" VALGRIND_REPORT "%%p", text_string(&folder));
    text_release(&folder);
    VECTOR_EACH (word, &runner->invocation.command)
        words_add(arena, &command, *word);
    return command;
}

static Invocation invocation_for(const Runner *runner, const Conditions *conditions, Arena *arena)
{
    Invocation invocation = runner->invocation;
    process_set_variables(arena, &invocation, conditions);
    if (conditions->draws != 0)
        invocation_set(arena, &invocation, VARIABLE_DRAWS, runner_draws(runner, conditions, arena));
    if (conditions->uses_valgrind)
        invocation.command = under_valgrind(runner, arena);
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
    runner->has_failed_after_test |= observation.failed_after_test && !conditions->uses_valgrind;
    if (conditions_run_twice(conditions) && observation.count.failures > 0)
        observation.last = FAILED;
    return observation;
}

/* Sets `was_cut_off` if it had to be ended after `longest`. */
static ChildEnd start_and_wait(const Runner *runner, const Conditions *conditions, Nanoseconds longest,
                               bool *was_cut_off)
{
    Arena arena = {0};
    const Sandbox sandbox = runner_sandbox(runner, conditions, &arena);
    const Nanoseconds patience = runner_timeout(runner, conditions) + GRACE;
    Child child = {.invocation = invocation_for(runner, conditions, &arena),
                   .prepare = process_setup_apply,
                   .context = conditions,
                   .sandbox = &sandbox,
                   .output = runner->files.output,
                   .errors = runner->files.output,
                   .deadline = clock_now() + patience,
                   .watched = runner->files.events,
                   .patience = patience,
                   .grace = GRACE};
    Child *const children[] = {&child};
    child_start(&child);
    *was_cut_off = children_wait(children, 1, longest) == NULL;
    if (*was_cut_off) {
        child.watched = NULL;
        child.deadline = clock_now();
        child.grace = GRACE_AT_CUTOFF;
        children_wait(children, 1, 0);
    }
    arena_release(&arena);
    return child.end;
}

/* False when the system does not allow the conditions. */
static bool has_started(Runner *runner, const Conditions *conditions, int error)
{
    if (error == CHILD_NOT_PREPARED && runner->runs == 1) {
        Text cause = {0};
        text_add_file_end(&cause, runner->files.output);
        runner_give_up(runner, STATUS_CANNOT_GO_ON, "%s; with --no-sandbox the runs change the real files",
                       text_string(&cause));
    }
    if (error == CHILD_NOT_PREPARED ||
        (error != 0 && (conditions->user != USER_AS_GIVEN || conditions->uses_valgrind)))
        return false;
    if (error != 0 && conditions->hidden_path == NULL)
        runner_give_up(
            runner,
            error == EAGAIN || error == ENOMEM || runner->runs > 2 ? STATUS_CANNOT_GO_ON : STATUS_BAD_INPUT,
            "cannot run %s: %s", shown_program(&runner->arena, runner->request.command[0]), strerror(error));
    return true;
}

static void learn_pace(Runner *runner, const Conditions *conditions, const Observation *seen,
                       Nanoseconds duration)
{
    const bool has_others = conditions_have_other_tests(conditions);
    if (seen->has_timeout) {
        runner->has_seen_hang |= runner->pace > 0 && !conditions->uses_valgrind &&
                                 seen->symptom.result != NULL && strcmp(seen->symptom.result, "timeout") == 0;
        return;
    }
    Nanoseconds *pace = conditions->runs_everything ? &runner->whole_pace : &runner->pace;
    runner->has_passed |= !has_others && seen->last == PASSED;
    const Nanoseconds own = duration - conditions->stall;
    if (seen->count.runs == 1 && has_others == conditions->runs_everything && own > *pace)
        *pace = own;
}

static Observation run_once(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    prepare(runner, conditions);
    const Nanoseconds began = clock_now();
    Nanoseconds longest = runner->keeps_limit ? runner_time_left(runner) : NO_LIMIT;
    runner->has_left_out_runs |= longest <= 0;
    if (runner->cutoff != 0 && runner->cutoff - began < longest)
        longest = runner->cutoff - began;
    if (longest <= 0)
        return (Observation){.was_cut_off = true};
    runner->runs += conditions_run_twice(conditions) ? 2 : 1;
    if (runner->shows_line)
        fprintf(stderr, "\rrun %" PRIu64 ": %.60s\033[K", runner->runs, runner->activity);
    bool was_cut_off = false;
    const ChildEnd end = start_and_wait(runner, conditions, longest, &was_cut_off);
    if (end.interruption != 0) {
        runner_close(runner);
        exit_with_wait_status(W_EXITCODE(0, end.interruption));
    }
    if (!has_started(runner, conditions, end.start_error))
        return (Observation){0};
    runner->last_wait_status = end.wait_status;
    runner->last_was_stuck = end.was_stopped;
    runner->has_left_out_runs |= was_cut_off && runner_time_left(runner) <= 0;
    if (was_cut_off && !lists_tests)
        return (Observation){.was_cut_off = true};
    Observation seen = observe(runner, conditions, lists_tests);
    seen.was_cut_off = was_cut_off;
    if (!was_cut_off)
        learn_pace(runner, conditions, &seen, clock_now() - began);
    return seen;
}

static bool may_be_slow(const Runner *runner, const Conditions *conditions, const Observation *seen)
{
    return (seen->has_timeout || runner->last_was_stuck) && !seen->was_cut_off && runner->pace == 0 &&
           runner->request.timeout == 0 && runner->early_timeouts < COUNT_OF(early_limits) &&
           !conditions_have_other_tests(conditions);
}

static Observation run(Runner *runner, const Conditions *conditions, bool lists_tests)
{
    for (;;) {
        const Nanoseconds began = clock_now();
        const Nanoseconds timeout = runner_timeout(runner, conditions);
        const Observation seen = run_once(runner, conditions, lists_tests);
        /* A deadlock is reported before its time is up. */
        if (!may_be_slow(runner, conditions, &seen) || clock_now() - began < timeout ||
            (++runner->early_timeouts == COUNT_OF(early_limits) && timeout >= LONGEST_TIMEOUT))
            return seen;
        if (runner_time_left(runner) < timeout || runner->early_timeouts == COUNT_OF(early_limits)) {
            runner->never_ended = runner->has_left_out_runs = true;
            return seen;
        }
    }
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
