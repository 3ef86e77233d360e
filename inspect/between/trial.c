#include "inspect/between/trial.h"

#include "inspect/lib/event_files.h"
#include "inspect/lib/noted_start.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/run_coverage.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/linux/headroom.h"
#include "preload/linux/process.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define SHORTEST_TIMEOUT (5 * SECOND)
#define FIRST_TIMEOUT (60 * SECOND)
#define GRACE (3 * SECOND)
/* Without a rules file, the library would leave a script alone, and so not trace it. */
#define NO_RULES "/dev/null"
#define SAMPLE_INTERVAL (5 * MILLISECOND)
/* For a second program that works, or waits for a processor. */
#define EXTRA_HOLD (30 * SECOND)

enum { TIMEOUT_FACTOR = 10, MOST_AT_ONCE = 16, AUTOMAKE_SKIP_STATUS = 77 };

typedef struct SideEnd {
    bool has_ended;
    int wait_status;
    Nanoseconds duration;
} SideEnd;

typedef struct TrialRun {
    const Trial *trial; /* NULL while its slot is free */
    Child child;
    Sandbox sandbox;
    RunFolder files;
    Invocation invocations[2];
    SideEnd *ends; /* shared with the sandbox */
} TrialRun;

static Neighbour *neighbour_at(const Trial *trial, size_t side)
{
    return side == 0 ? trial->first : trial->second;
}

/* The fixtures of both, unless those are the same. */
static const char *setup_at(const Trial *trial, size_t side)
{
    const Neighbour *neighbour = neighbour_at(trial, side);
    if (neighbour == NULL)
        return NULL;
    const char *setup = neighbour->declarations.setup;
    const char *earlier = side > 0 ? trial->first->declarations.setup : NULL;
    return setup != NULL && earlier != NULL && strcmp(setup, earlier) == 0 ? NULL : setup;
}

static Invocation shell_invocation(Arena *arena, const char *script)
{
    Invocation shell = {0};
    words_add(arena, &shell.command, "/bin/sh");
    words_add(arena, &shell.command, "-c");
    words_add(arena, &shell.command, script);
    return shell;
}

/* In the sandbox. */

static pid_t start(const Invocation *invocation)
{
    const pid_t process = fork();
    if (process != 0)
        return process;
    /* Check signals its whole process group when it is told to end. */
    setsid();
    if (invocation->folder == NULL || chdir(invocation->folder) == 0)
        child_execute(&(Child){.invocation = *invocation});
    _exit(STATUS_CANNOT_GO_ON);
}

static void wait_for_side(pid_t process, Nanoseconds began, SideEnd *end)
{
    const int status = process > 0 ? process_wait(process, 0) : -1;
    *end = (SideEnd){status != -1, status, clock_now() - began};
}

static bool has_ended(pid_t process)
{
    siginfo_t state = {0};
    return waitid(P_PID, (id_t)process, &state, WEXITED | WNOHANG | WNOWAIT) != 0 || state.si_pid != 0;
}

/* Time in which it only waits for a processor does not count, so a busy machine cuts no hold short. */
static void hold_while_at_work(pid_t process, Nanoseconds longest_sleep)
{
    for (Nanoseconds asleep = 0; process > 0 && asleep < longest_sleep && !has_ended(process);) {
        clock_sleep(SAMPLE_INTERVAL);
        asleep += census_take(process).runnable == 0 ? SAMPLE_INTERVAL : 0;
    }
    rmdir(HOLD_SIGN);
}

static void set_up_fixtures(const TrialRun *run)
{
    Arena arena = {0};
    for (size_t side = 0; side < 2; side++) {
        if (setup_at(run->trial, side) == NULL)
            continue;
        Invocation shell = shell_invocation(&arena, setup_at(run->trial, side));
        shell.environment = neighbour_at(run->trial, side)->invocation.environment;
        const pid_t process = start(&shell);
        if (process < 0 || process_wait(process, 0) != 0)
            _exit(STATUS_CANNOT_GO_ON);
    }
}

static bool run_sides(const Child *child)
{
    const TrialRun *run = child->context;
    children_release_signals();
    signal(SIGCHLD, SIG_DFL);
    set_up_fixtures(run);
    const Nanoseconds began = clock_now();
    const pid_t first = start(&run->invocations[0]);
    const bool overlaps = run->trial->held_at != NULL && first > 0;
    while (overlaps && access(HOLD_SIGN, F_OK) != 0 && !has_ended(first))
        clock_sleep(MILLISECOND);
    if (!overlaps)
        wait_for_side(first, began, &run->ends[0]);
    if (run->trial->second != NULL) {
        const Nanoseconds second_began = clock_now();
        const pid_t second = start(&run->invocations[1]);
        if (overlaps)
            hold_while_at_work(second, run->trial->longest_hold);
        wait_for_side(second, second_began, &run->ends[1]);
    }
    if (overlaps)
        wait_for_side(first, began, &run->ends[0]);
    _exit(0);
}

/* Outside it. */

bool bench_is_open(const Bench *bench)
{
    return bench->interruption == 0 && clock_now() < bench->deadline;
}

static const char *side_path(Arena *arena, const TrialRun *run, size_t side, const char *suffix)
{
    return path_printf(arena, "%s/%zu%s", run->files.events, side, suffix);
}

static Nanoseconds hold_limit(const Trial *trial)
{
    return trial->held_at == NULL ? 0 : trial->longest_hold + (trial->second != NULL ? EXTRA_HOLD : 0);
}

static const char *hold_value(Arena *arena, const Trial *trial)
{
    return arena_printf(arena, "%u:%" PRId64 ":%s", trial->held_use, hold_limit(trial) / MILLISECOND,
                        trial->held_at);
}

static bool prepare_side(Bench *bench, TrialRun *run, size_t side)
{
    Arena *arena = bench->arena;
    const Trial *trial = run->trial;
    const Neighbour *neighbour = neighbour_at(trial, side);
    const Nanoseconds timeout =
        neighbour->duration == 0
            ? FIRST_TIMEOUT
            : SHORTEST_TIMEOUT + TIMEOUT_FACTOR * neighbour->duration + hold_limit(trial);
    const char *const variables[][2] = {
        {VARIABLE_LAUNCHER_DIR, side_path(arena, run, side, "")},
        {VARIABLE_TRACE, side_path(arena, run, side, ".trace")},
        {VARIABLE_HOLD, side == 0 && trial->held_at != NULL ? hold_value(arena, trial) : "0"},
        {VARIABLE_NO_RECORD, "1"},
        {SETTING_PREFIX "CONFIG", NO_RULES},
        {SETTING_PREFIX "ATTEMPTS", "1"},
        {SETTING_PREFIX "TIMEOUT", arena_printf(arena, "%" PRId64 "ms", timeout / MILLISECOND)},
    };
    Invocation *invocation = &run->invocations[side];
    *invocation = neighbour->invocation;
    workspace_preload(bench->workspace, arena, invocation);
    for (size_t i = 0; i < COUNT_OF(variables); i++)
        invocation_set(arena, invocation, variables[i][0], variables[i][1]);
    bench->runs++;
    return run_coverage_prepare(variables[0][1]) &&
           mknod(variables[1][1], S_IFREG | S_IRUSR | S_IWUSR, 0) == 0;
}

static Sandbox sandbox_of(Arena *arena, const Trial *trial)
{
    Sandbox sandbox = {.level = sandbox_best_level(), .hidden = trial->hidden};
    for (size_t side = 0; side < 2 && neighbour_at(trial, side) != NULL; side++) {
        VECTOR_EACH (folder, &neighbour_at(trial, side)->made_folders)
            words_add_once(arena, &sandbox.made, *folder);
    }
    return sandbox;
}

static void start_trial(Bench *bench, TrialRun *run, const Trial *trial, size_t slot)
{
    Arena *arena = bench->arena;
    *run = (TrialRun){
        .trial = trial,
        .sandbox = sandbox_of(arena, trial),
        .files = run_folder_named(bench->workspace, arena, path_printf(arena, "trial-%zu", slot)),
        .ends = mmap(NULL, 2 * sizeof(SideEnd), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)};
    run->sandbox.files = &run->files;
    if (run->ends == MAP_FAILED || !run_folder_reset(&run->files) || !prepare_side(bench, run, 0) ||
        (trial->second != NULL && !prepare_side(bench, run, 1)))
        return;
    /* The sandbox learns from this which folders may be written. */
    Invocation both = {.environment = words_of(arena, trial->first->invocation.environment.items)};
    for (size_t side = 0; side < 2 && neighbour_at(trial, side) != NULL; side++) {
        words_add(arena, &both.command, run->invocations[side].folder);
        VECTOR_EACH (word, &run->invocations[side].command)
            words_add(arena, &both.command, *word);
    }
    run->child = (Child){.invocation = both,
                         .prepare = run_sides,
                         .context = run,
                         .sandbox = &run->sandbox,
                         .output = run->files.output,
                         .errors = run->files.output,
                         .deadline = bench->deadline,
                         .grace = GRACE};
    child_start(&run->child);
}

typedef struct Reading {
    Arena *lasting;
    Arena *arena;
    Neighbour *neighbour;
    Side *side;
    NeighbourTest seen;
} Reading;

static void take_event(void *context, const Event *event)
{
    Reading *reading = context;
    Arena *arena = reading->arena;
    const TestEvent *test = &event->test;
    if (event->kind == EVENT_RUN_STARTED) {
        reading->seen.program = arena_string(arena, event->start.program);
        reading->seen.program_name = arena_string(arena, event->start.name);
    } else if (event->kind == EVENT_TEST_STARTED || event->kind == EVENT_TEST_ENDED) {
        reading->seen.id = test->id;
        reading->seen.unit = event->unit;
        const NeighbourTest *known =
            neighbour_learn_test(reading->lasting, reading->neighbour, &reading->seen);
        if (event->kind == EVENT_TEST_ENDED && test->result == ATTEMPT_PASSED)
            vector_add_in(arena, &reading->side->passed, known);
    } else if (event->kind == EVENT_ISSUE_RECORDED && test->is_counted) {
        const EventPlace place = issue_place(test);
        vector_add_in(arena, &reading->side->failures,
                      (Failure){arena_string(arena, test->id), arena_string(arena, event->unit),
                                attempt_result_name(test->result), arena_string(arena, test->message),
                                arena_string(arena, place.file), place.line});
    }
}

static bool is_failure(const Neighbour *neighbour, int status)
{
    const int code = WEXITSTATUS(status);
    return WIFSIGNALED(status) ||
           (code != 0 && code != AUTOMAKE_SKIP_STATUS && code != neighbour->terms.skip_status);
}

static Side read_side(Bench *bench, const TrialRun *run, Arena *arena, size_t index)
{
    const SideEnd end = run->ends[index];
    Neighbour *neighbour = neighbour_at(run->trial, index);
    Side side = {.has_run = true,
                 .duration = end.duration,
                 .trace = trace_read(arena, side_path(arena, run, index, ".trace"))};
    Reading reading = {bench->arena, arena, neighbour, &side, {0}};
    Text unwanted = {0};
    event_folder_visit(side_path(arena, run, index, ""),
                       (EventVisitor){.take = take_event, .context = &reading}, &unwanted);
    text_release(&unwanted);
    const int status = end.wait_status;
    /* A script is one test. */
    if (reading.seen.program == NULL) {
        const char *name = neighbour->name;
        const NeighbourTest *whole = neighbour_learn_test(
            bench->arena, neighbour, &(NeighbourTest){name, name, neighbour->path, name});
        if (status == 0)
            vector_add_in(arena, &side.passed, whole);
    }
    if (side.failures.count == 0 && is_failure(neighbour, status))
        vector_add_in(
            arena, &side.failures,
            (Failure){.result = WIFSIGNALED(status) ? "crash" : "error",
                      .message = arena_printf(arena, "the program ended with %s %d",
                                              WIFSIGNALED(status) ? "signal" : "status",
                                              WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status)),
                      .file = ""});
    return side;
}

static void finish_trial(Bench *bench, TrialRun *run, Arena *arena, Side sides[2])
{
    if (run->child.end.interruption != 0)
        bench->interruption = run->child.end.interruption;
    for (size_t side = 0; side < 2; side++) {
        const bool has_run =
            run->ends != MAP_FAILED && run->ends[side].has_ended && !run->child.end.was_stopped;
        sides[side] = has_run ? read_side(bench, run, arena, side) : (Side){0};
    }
    if (run->ends != MAP_FAILED)
        munmap(run->ends, 2 * sizeof(SideEnd));
}

void bench_run(Bench *bench, const Trial *trial, Arena *arena, Side sides[2])
{
    sides[0] = sides[1] = (Side){0};
    if (!bench_is_open(bench))
        return;
    TrialRun run;
    start_trial(bench, &run, trial, 0);
    children_wait((Child *[]){&run.child}, 1, 0);
    finish_trial(bench, &run, arena, sides);
}

/* A lock may guard what no sandbox keeps apart, such as a device. Each trial sets up its own fixtures. */
static bool may_overlap(const Trial *one, const Trial *other)
{
    for (size_t i = 0; i < 4; i++) {
        const Neighbour *first = neighbour_at(one, i / 2);
        const Neighbour *second = neighbour_at(other, i % 2);
        if (first == NULL || second == NULL)
            continue;
        Declarations own = first->declarations;
        own.fixtures = (Words){0};
        if (!declarations_allow_overlap(&own, &second->declarations))
            return false;
    }
    return true;
}

static bool may_join(const TrialRun *runs, const Trial *trial)
{
    for (const TrialRun *run = runs; run < runs + MOST_AT_ONCE; run++) {
        if (run->trial != NULL && !may_overlap(run->trial, trial))
            return false;
    }
    return true;
}

void bench_run_all(Bench *bench, Trials trials,
                   bool (*take)(void *context, const Trial *trial, const Side sides[2]), void *context)
{
    const size_t wanted = sandbox_best_level() == SANDBOX_FULL ? 2 * (size_t)headroom_read().processors : 1;
    TrialRun runs[MOST_AT_ONCE] = {0};
    for (size_t next = 0;;) {
        Child *running[MOST_AT_ONCE];
        size_t count = 0;
        for (size_t slot = 0; slot < wanted && slot < MOST_AT_ONCE; slot++) {
            if (runs[slot].trial == NULL && next < trials.count && bench_is_open(bench) &&
                may_join(runs, &trials.items[next]))
                start_trial(bench, &runs[slot], &trials.items[next++], slot);
            if (runs[slot].trial != NULL)
                running[count++] = &runs[slot].child;
        }
        if (count == 0)
            return;
        const Child *ended = children_wait(running, count, 0);
        TrialRun *run = runs;
        while (&run->child != ended)
            run++;
        Arena arena = {0};
        Side sides[2];
        finish_trial(bench, run, &arena, sides);
        if (!take(context, run->trial, sides))
            next = trials.count;
        arena_release(&arena);
        run->trial = NULL;
    }
}

const Failure *side_failure_of(const Side *side, const NeighbourTest *test)
{
    VECTOR_EACH (failure, &side->failures) {
        if (failure->test != NULL
                ? strcmp(failure->test, test->id) == 0
                : failure->unit == NULL || test->unit == NULL || strcmp(failure->unit, test->unit) == 0)
            return failure;
    }
    return NULL;
}

bool side_has_passed(const Side *side, const NeighbourTest *test)
{
    VECTOR_EACH (passed, &side->passed) {
        if (*passed == test)
            return side_failure_of(side, test) == NULL;
    }
    return false;
}

/* The printed command. */

static void add_line(Text *script, Arena *arena, const Invocation *invocation, const CommandPrefix *prefix)
{
    const RedactedInvocation redacted = invocation_redact(arena, invocation);
    text_add(script, redacted.record != NULL ? "" : "(");
    invocation_add_command(script, &redacted, prefix);
    text_add(script, redacted.record != NULL ? "" : ")");
}

static void add_side(Text *script, const Bench *bench, const Trial *trial, size_t side)
{
    Arena *arena = bench->arena;
    CommandPrefix prefix = {0};
    if (side == 0 && trial->held_at != NULL) {
        words_add(arena, &prefix.variables, SETTING_PREFIX "ATTEMPTS=1");
        words_add(arena, &prefix.variables, SETTING_PREFIX "CONFIG=" NO_RULES);
        words_add(arena, &prefix.variables, VARIABLE_TRACE "=/dev/null");
        words_printf(arena, &prefix.variables, VARIABLE_HOLD "=%s", hold_value(arena, trial));
        workspace_preload_in_command(bench->workspace, arena, &prefix);
    }
    const Invocation needed = invocation_beyond_ours(arena, &neighbour_at(trial, side)->invocation);
    add_line(script, arena, &needed, &prefix);
}

static void add_script(Text *script, const Bench *bench, const Trial *trial, const Neighbour *victim)
{
    for (size_t side = 0; side < 2; side++) {
        if (setup_at(trial, side) == NULL)
            continue;
        const Invocation shell = shell_invocation(bench->arena, setup_at(trial, side));
        add_line(script, bench->arena, &shell, &(CommandPrefix){0});
        text_add(script, "; ");
    }
    add_side(script, bench, trial, 0);
    if (trial->second == NULL)
        return;
    const bool overlaps = trial->held_at != NULL;
    text_add(script,
             overlaps ? " & while [ ! -e " HOLD_SIGN " ] && kill -0 $!; do sleep 0.01; done; " : "; ");
    add_side(script, bench, trial, 1);
    if (overlaps)
        text_add(script, victim == trial->first ? "; rmdir " HOLD_SIGN "; wait $!"
                                                : "; own=$?; rmdir " HOLD_SIGN "; wait; exit $own");
}

const char *trial_command(const Bench *bench, const Trial *trial, const Neighbour *victim)
{
    Arena *arena = bench->arena;
    Text script = {0};
    add_script(&script, bench, trial, victim);
    CommandPrefix prefix = {0};
    const Sandbox sandbox = sandbox_of(arena, trial);
    sandbox_wrap_command(arena, &prefix, &sandbox);
    Text line = {0};
    VECTOR_EACH (word, &prefix.wrapper) {
        text_add_shell_word(&line, *word);
        text_add(&line, " ");
    }
    text_add(&line, "sh -c ");
    text_add_shell_word(&line, text_string(&script));
    const char *command = arena_string(arena, text_string(&line));
    text_release(&line);
    text_release(&script);
    return command;
}
