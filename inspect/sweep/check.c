#include "inspect/sweep/check.h"

#include "inspect/lib/json.h"
#include "inspect/sweep/command.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/settings/setting_table.h"

#include <inttypes.h>

/* So many runs must fail in the program's own sandbox, and then pass in the next, for it to move there. */
enum { RUNS_AT_A_LEVEL = 2 };

typedef struct Check {
    Job *job;
    TestList tests;
    bool has_run_tests;
    bool has_failure;
    bool is_bad;
} Check;

void suspect_confirm(Suspect *suspect)
{
    suspect->state = SUSPECT_WAITING;
    progress_say("%s: %s failed %s", suspect->program->name,
                 suspect->test != NULL ? suspect->test->id : "the program", suspect->seen_when);
}

static bool is_doubted(const Suspect *suspect)
{
    return suspect != NULL && suspect->state == SUSPECT_DOUBTED;
}

static bool only_skips_since(const SweptTest *test)
{
    return test->has_passed_in_command && !test->has_passed_since && test->skips > 0 &&
           test->suspect == NULL && test->why_not_covered == NULL;
}

static bool is_in_doubt(const SweptTest *test)
{
    return is_doubted(test->suspect) || only_skips_since(test);
}

/* Those that the command ran, as far as the last one that is in doubt. */
static TestList tests_to_check(Arena *arena, const SweptProgram *program)
{
    const bool is_all = !program->has_run_since || is_doubted(program->outside_tests);
    TestList tests = {0};
    size_t needed = 0;
    VECTOR_EACH (item, &program->tests) {
        SweptTest *test = *item;
        if (is_in_doubt(test) ||
            (test->has_passed_in_command && test->suspect == NULL && test->why_not_covered == NULL))
            vector_add_in(arena, &tests, test);
        if (is_all || is_in_doubt(test))
            needed = tests.count;
    }
    tests.count = needed;
    return tests;
}

static void set_aside(Suspect *suspect, const char *why)
{
    if (suspect->test != NULL)
        suspect->test->why_not_covered = why;
    else
        suspect->program->has_ended_well = false;
    suspect_clear(suspect);
}

void check_against_command(Suspect *suspect)
{
    SweptProgram *program = suspect->program;
    if (suspect->test != NULL ? suspect->test->has_passed_in_second_command
                              : program->has_ended_well_in_second_command) {
        program->needs_command = true;
        set_aside(suspect,
                  "it passes in every run of the command and in none outside it, so it needs something "
                  "that the command sets up");
        return;
    }
    suspect->state = SUSPECT_SETTLED;
    if (suspect->finding == NULL)
        return;
    json_object_set_new(suspect->finding, "cause", json_string("unknown"));
    json_object_set_new(suspect->finding, "confidence", json_string("low"));
    json_object_set_new(
        suspect->finding, "explanation",
        json_string(
            "It passed in the command's own run, and has failed in every run since. Those runs had an "
            "empty TMPDIR and a sandbox, so it may rely on what an earlier run left, or on something that "
            "a sandbox withholds."));
    json_object_set_new(suspect->finding, "remedy", json_null());
}

/* A check is no hunt, but a test that it shows to be flaky is still a finding. */
static void note_flaky_test(Sweep *sweep, SweptProgram *program, SweptTest *test, const Event *failure)
{
    if (test == NULL || !test->has_passed_since || test->suspect != NULL || test->why_not_covered != NULL)
        return;
    Words settings = {0};
    words_add(&sweep->arena, &settings, SETTING_PREFIX "UNTIL=fail");
    test->attempts++;
    test->failures++;
    program->needs_review = true;
    suspect_confirm(sweep_add_suspect(
        sweep,
        (Suspect){program, test, failure_symptom(failure), conditions_of_usual_order(program, test),
                  "in a plain run", program_command(sweep, program, settings), .may_be_timing = true}));
}

static void take_event(void *context, const Event *event)
{
    Check *check = context;
    const Job *job = check->job;
    check->has_failure |= event_is_failure(event);
    SweptTest *test = event->kind == EVENT_TEST_ENDED ? program_find_test(job->program, event->test.id)
                      : event_is_failure(event)       ? failure_test(job->sweep, job->program, event)
                                                      : NULL;
    check->has_run_tests |= test != NULL;
    if (test == NULL)
        return;
    if (event_is_failure(event) && job->sandbox.level == job->program->level)
        note_flaky_test(job->sweep, job->program, test, event);
    if (event->test.result != ATTEMPT_PASSED)
        check->is_bad |= !test->has_passed_since;
    else if (job->sandbox.level == job->program->level)
        test->has_passed_since = true;
}

static void end_checks(SweptProgram *program)
{
    program->checks_made = 0;
    program->has_doubts = is_doubted(program->outside_tests);
    VECTOR_EACH (test, &program->tests)
        program->has_doubts |= is_in_doubt(*test);
}

static void settle(Suspect *suspect, bool fails_in_checks)
{
    if (!is_doubted(suspect))
        return;
    suspect->fails_in_checks = fails_in_checks && (suspect->test == NULL || !suspect->test->has_passed_since);
    if (suspect->fails_in_checks && sandbox_denies_changes(suspect->program->level)) {
        /* Its other tests may need the files that this one could not write. */
        suspect->program->why_dropped =
            "its program fails when it may change only TMPDIR and a copy of its folder, and "
            "this system allows no better sandbox";
        set_aside(suspect, suspect->program->why_dropped);
    } else if (suspect->fails_in_checks && suspect->program->needs_command) {
        suspect->state = SUSPECT_AWAITS_COMMAND;
    } else {
        suspect_confirm(suspect);
    }
}

/* The sandbox is not to blame, or no other one helps. */
static void keep_level(const Check *check, bool has_failed)
{
    SweptProgram *program = check->job->program;
    VECTOR_EACH (test, &check->tests) {
        if (only_skips_since(*test))
            (*test)->why_not_covered = "it skips itself outside the command";
        settle((*test)->suspect, has_failed);
    }
    settle(program->outside_tests, has_failed);
    if (!program->has_run_since)
        program->why_dropped = "its program runs no test outside the command";
    end_checks(program);
}

static void change_level(SweptProgram *program, SandboxLevel level)
{
    program->level = level;
    program->has_run_since = true;
    VECTOR_EACH (item, &program->tests) {
        SweptTest *test = *item;
        if (is_in_doubt(test)) {
            test->attempts -= test->failures;
            test->failures = test->skips = 0;
        }
        if (is_doubted(test->suspect))
            suspect_clear(test->suspect);
        if (test->failed_after != NULL && test->failed_after->state == SUSPECT_CLEARED)
            test->failed_after = NULL;
    }
    if (is_doubted(program->outside_tests))
        suspect_clear(program->outside_tests);
    end_checks(program);
}

static void finish_check(Job *job)
{
    Check *check = job->context;
    SweptProgram *program = job->program;
    program->is_being_checked = false;
    if (job->stopped_at != 0 && !job->has_hung)
        return;
    job_read_events(job, &job->files, take_event, check);
    const bool ends_well = job->child.end.wait_status == 0;
    const bool is_good = check->has_run_tests && !check->is_bad &&
                         (!is_doubted(program->outside_tests) || ends_well || check->has_failure);
    const bool is_own_level = job->sandbox.level == program->level;
    program->has_run_since |= is_own_level && check->has_run_tests;
    program->has_ended_well_since |= is_own_level && check->has_run_tests && ends_well;
    const unsigned runs = ++program->checks_made;
    if (is_own_level && is_good) {
        keep_level(check, false);
    } else if (!is_good && runs >= RUNS_AT_A_LEVEL) {
        program->other_level = sandbox_next_level(job->sandbox.level);
        program->checks_made = RUNS_AT_A_LEVEL;
        if (program->other_level == SANDBOX_NONE)
            keep_level(check, true);
    } else if (runs == 2 * RUNS_AT_A_LEVEL) {
        change_level(program, job->sandbox.level);
    }
    program->needs_review = true;
}

void check_start(Sweep *sweep, SweptProgram *program)
{
    Job *job = job_new(sweep, JOB_OTHER, program);
    if (job == NULL)
        return;
    Arena *arena = &job->arena;
    Check *check = arena_alloc(arena, 1, sizeof *check);
    *check = (Check){job, tests_to_check(arena, program), false, false, false};
    if (check->tests.count == 0) {
        keep_level(check, false);
        program->has_doubts = false;
        return;
    }
    Words settings = {0};
    words_add(arena, &settings, SETTING_PREFIX "ATTEMPTS=1");
    words_printf(arena, &settings, SETTING_PREFIX "TIMEOUT=%" PRId64 "ms",
                 program_timeout(sweep, program) / MILLISECOND);
    job->activity = arena_printf(arena, "checking %s", program->name);
    job->finish = finish_check;
    job->context = check;
    if (!job_use_program(job, settings, program_selection(arena, program, check->tests)))
        return;
    job->sandbox.level = program_level_of_check(program);
    program->is_being_checked = true;
    job_start(job);
}

SandboxLevel program_level_of_check(const SweptProgram *program)
{
    return program->checks_made < RUNS_AT_A_LEVEL ? program->level : program->other_level;
}

/* The second run of the command. */

typedef struct SecondReader {
    Sweep *sweep;
    Key start; /* of the program whose file is being read */
} SecondReader;

static void take_event_of(Sweep *sweep, SweptProgram *program, const Event *event)
{
    if (event->kind == EVENT_RUN_ENDED)
        program->has_ended_well_in_second_command |= event->end.status == 0;
    if (event_is_failure(event) && program->level == sandbox_best_level())
        note_flaky_test(sweep, program, program_find_test(program, event->test.id), event);
    const bool has_passed =
        event->kind == EVENT_TEST_ENDED && event->test.result == ATTEMPT_PASSED && event->iteration == 1;
    SweptTest *test = has_passed ? program_find_test(program, event->test.id) : NULL;
    if (test != NULL)
        test->has_passed_in_second_command = true;
}

static void take_second_event(void *context, const Event *event)
{
    SecondReader *reader = context;
    if (event->kind == EVENT_RUN_STARTED)
        reader->start = key_of_start(event->start.program, event->start.argument_digest);
    VECTOR_EACH (program, &reader->sweep->programs) {
        if ((*program)->start == reader->start)
            take_event_of(reader->sweep, *program, event);
    }
}

static void finish_second_run(Job *job)
{
    job_read_events(job, &job->files, take_second_event, &(SecondReader){.sweep = job->sweep});
    job->sweep->second_run = SECOND_RUN_ENDED;
}

void check_start_command(Sweep *sweep)
{
    Job *job = job_new(sweep, JOB_OTHER, NULL);
    if (job == NULL)
        return;
    command_prepare(job, &job->files, sandbox_best_level());
    invocation_set(&job->arena, &job->child.invocation, "TMPDIR", job->files.scratch);
    job->activity = "running the command again";
    job->finish = finish_second_run;
    sweep->second_run = SECOND_RUN_STARTED;
    job_start(job);
}
