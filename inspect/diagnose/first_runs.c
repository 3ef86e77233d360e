#include "inspect/diagnose/first_runs.h"

#include "inspect/diagnose/causes/leftovers.h"
#include "inspect/diagnose/causes/other_programs.h"
#include "inspect/diagnose/causes/random.h"
#include "inspect/diagnose/runner.h"
#include "inspect/diagnose/sandboxing.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/contract/patterns/pattern.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

/* Finds the one test that the user means. */

enum { MOST_LISTED = 10 };

static const Conditions traced = {.is_traced = true};

static void add_some(Text *text, TestList tests)
{
    for (size_t i = 0; i < tests.count && i < MOST_LISTED; i++)
        text_printf(text, "\n  %s", tests.items[i]);
    if (tests.count > MOST_LISTED)
        text_printf(text, "\n  and %zu more", tests.count - MOST_LISTED);
}

static _Noreturn void refuse_with_last_output(Runner *runner, Text *complaint)
{
    runner_add_last_output(runner, complaint);
    runner_give_up(runner, STATUS_BAD_INPUT, "%s", text_string(complaint));
}

static _Noreturn void refuse_unknown(Runner *runner)
{
    const Observation whole = runner_run_and_list(runner, &(Conditions){.runs_everything = true});
    Text complaint = {0};
    text_printf(&complaint, "no test that matches '%s' ran in %s. ", runner->request.test,
                runner->request.command[0]);
    if (whole.started.count == 0)
        refuse_with_last_output(runner, &complaint);
    TestList namesakes = {0};
    for (size_t i = 0; i < whole.started.count; i++) {
        if (strcasestr(whole.started.items[i], path_base_name(runner->request.test)) != NULL)
            vector_add_in(&runner->arena, &namesakes, whole.started.items[i]);
    }
    text_add(&complaint, namesakes.count > 0 ? "These have a like name:" : "These ran:");
    add_some(&complaint, namesakes.count > 0 ? namesakes : whole.started);
    runner_give_up(runner, STATUS_BAD_INPUT, "%s", text_string(&complaint));
}

static Observation find_by_pattern(Runner *runner)
{
    Text text = {0};
    runner->target = NULL;
    if (pattern_list_parse(&runner->arena, runner->request.test, &text) == NULL)
        refuse_unknown(runner);
    const TestList matches = runner_run_and_list(runner, &traced).started;
    if (matches.count == 0)
        refuse_unknown(runner);
    if (matches.count > 1) {
        add_some(&text, matches);
        runner_give_up(runner, STATUS_BAD_INPUT, "'%s' matches %zu tests; name one of them:%s",
                       runner->request.test, matches.count, text_string(&text));
    }
    runner->target = matches.items[0];
    return runner_read_again(runner);
}

/*
 * Sets `runner->target` and returns the test's first run, alone and traced. Gives it the real network if
 * it does not run without. Ends the process, saying why, unless a test passed or failed.
 */
static Observation target_find(Runner *runner)
{
    const char *program = runner->request.command[0];
    runner->target = runner->target != NULL ? runner->target : runner->request.test;
    runner->activity = "looking for the test";
    Observation first = runner_run(runner, &traced);
    if ((!first.is_hooked || first.was_skipped) && runner->sandbox == SANDBOX_FULL) {
        runner->sandbox = SANDBOX_FILES;
        first = runner_run(runner, &traced);
    }
    if (!first.is_hooked) {
        Text complaint = {0};
        text_printf(&complaint,
                    "%s ran no test program that could be hooked; repeat-inspect doctor can tell why. ",
                    program);
        refuse_with_last_output(runner, &complaint);
    }
    if (first.first == NOT_RUN && !first.was_skipped)
        first = find_by_pattern(runner);
    if (first.first == NOT_RUN)
        runner_give_up(runner, STATUS_BAD_INPUT,
                       "%s skips itself when it runs alone, so there is nothing to compare", runner->target);
    return first;
}

enum { FIRST_RUNS = 3, ALTERNATING_RUNS = 16, LATER_SECONDS = 4 };

static void note_fifo(void *has_fifo, int folder, const char *name)
{
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 && S_ISFIFO(status.st_mode))
        *(bool *)has_fifo = true;
}

/* In a full sandbox the test would wait for ever for whoever is at the other end. */
static bool working_folder_has_fifo(void)
{
    bool has_fifo = false;
    folder_each(AT_FDCWD, ".", note_fifo, &has_fifo);
    return has_fifo;
}

static void keep_trace(Study *study, Outcome outcome)
{
    study->diagnosis->trace = runner_read_trace(study->runner);
    study->traits |= trace_traits(study->diagnosis->trace, NULL);
    VECTOR_EACH (entry, &study->diagnosis->trace) {
        if (entry->kind == TRACE_CREATE && plain_after(entry->name, "port ") != NULL)
            study->traits |= SIGN_TAKES_PORT;
    }
    if (outcome == PASSED && study->passing_trace.count == 0)
        study->passing_trace = study->diagnosis->trace;
}

static bool find_test(Study *study)
{
    Runner *runner = study->runner;
    if (sandboxing_is_missing(study))
        return false;
    if (runner->sandbox == SANDBOX_FULL && working_folder_has_fifo())
        runner->sandbox = SANDBOX_FILES;
    Observation first = target_find(runner);
    runner->keeps_limit = true;
    if (other_programs_try(study))
        return false;
    if (first.programs > 1)
        runner_give_up(runner, STATUS_BAD_INPUT,
                       "%s runs %s in %zu programs; give one of those programs instead",
                       runner->request.command[0], runner->target, first.programs);
    if (sandboxing_gives_copy(runner) || runner->prerequisites != NULL)
        first = runner_run(runner, &traced);
    keep_trace(study, first.last);
    if (first.last == FAILED && sandboxing_finds_better(runner)) {
        first = runner_run(runner, &traced);
        keep_trace(study, first.last);
    } else if (first.last == FAILED && runner_run(runner, &traced).last == PASSED) {
        /* A run that fails may not get far enough to show all that the test does. */
        keep_trace(study, PASSED);
    }
    if (sandboxing_is_in_the_way(study, study->diagnosis->trace, first.last))
        return false;
    Experiment *alone = &study->of[ALONE];
    count_add(&alone->count, first.last);
    alone->symptom = first.symptom;
    return true;
}

/* True when it passes and fails strictly by turns, as when a failure's teardown clears what a pass left. */
static bool run_alone(Study *study)
{
    Experiment *alone = &study->of[ALONE];
    Outcome previous = study->very_first = alone->count.failures > 0 ? FAILED : PASSED;
    bool alternates = true;
    for (unsigned run = 1; alternates ? run < ALTERNATING_RUNS : run < FIRST_RUNS && !study_is_overdue(study);
         run++) {
        const Outcome outcome = experiment_run(study->runner, alone);
        alternates &= outcome != NOT_RUN && outcome != previous;
        previous = outcome;
    }
    study->before_others = alone->count;
    return alternates;
}

/* False when that has ended the diagnosis. */
static bool survey(Study *study, Nanoseconds longest)
{
    Runner *runner = study->runner;
    Experiment *whole = &study->of[WHOLE_PROGRAM];
    runner->activity = whole->label;
    runner->cutoff = clock_now() + longest;
    const Conditions everything = {.runs_everything = true, .is_traced = true};
    Observation seen = runner_run_and_list(runner, &everything);
    if (sandboxing_gives_copy(runner))
        seen = runner_run_and_list(runner, &everything);
    runner->cutoff = 0;
    study->knows_all_tests = !seen.was_cut_off;
    if (seen.was_cut_off && seen.programs == 0)
        return true;
    /* Being ended looks like a failure of the test that was running. */
    if (seen.was_cut_off && seen.last == FAILED && seen.started.count == seen.earlier.count + 1)
        seen.last = NOT_RUN;
    if (sandboxing_is_in_the_way(study, runner_read_trace(runner), seen.last))
        return false;
    count_add(&whole->count, seen.last);
    whole->symptom = seen.symptom;
    whole->failing_conditions = whole->conditions;

    study->has_earlier_tests = seen.earlier.count > 0;
    const ExperimentName names[] = {AFTER_EARLIER_TESTS, CHAOS_AFTER_EARLIER_TESTS, LAST_IN_SUITE, SHUFFLED};
    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        Conditions *conditions = &study->of[names[i]].conditions;
        conditions->other_tests = conditions->shuffles ? seen.unit_mates : seen.earlier;
        conditions->runs_everything = !runner_can_select(runner, conditions->other_tests);
    }
    conditions_set(&study->of[LAST_IN_SUITE].conditions, VARIABLE_RUNS_LAST, runner->target);
    return true;
}

bool outcome_holds_seconds_later(const Study *study, Outcome outcome)
{
    Experiment *later = &study->of[SECONDS_LATER];
    while (share_of(later->count, outcome_opposite(outcome)) == 0 && !study->runner->has_left_out_runs &&
           runner_time_left(study->runner) > SECOND &&
           clock_now() - study->runner->began < LATER_SECONDS * SECOND) {
        /* time() may lag a tick behind. */
        clock_sleep(SECOND - clock_wall() % SECOND + 20 * MILLISECOND);
        experiment_run(study->runner, later);
    }
    return share_of(later->count, outcome_opposite(outcome)) == 0;
}

/* Detects state outside the process and the sandbox that has changed the outcome for good, after which no
 * experiment can be compared. */
static bool explain_by_lasting_change(const Study *study)
{
    const Count before = study->before_others;
    const Outcome changed = outcome_opposite(study->very_first);
    const bool is_own_doing = changed == FAILED && before.failures == before.runs - 1;
    if (study->runner->sandbox == SANDBOX_FULL || (!is_own_doing && count_is_mixed(before)))
        return false;
    for (unsigned i = 0; i < ALTERNATING_RUNS; i++) {
        if (experiment_run(study->runner, &study->of[ALONE]) != changed)
            return false;
    }
    if (!outcome_holds_seconds_later(study, changed))
        return false;
    if (!is_own_doing) {
        if (changed == FAILED)
            study->diagnosis->failing = &study->of[WHOLE_PROGRAM];
        return study_conclude(
            study, changed == FAILED ? CAUSE_POLLUTED : CAUSE_NEEDS_EARLIER_TEST, CONFIDENCE_LOW,
            "Its outcome changed for good once the other tests had run. One of them leaves something "
            "outside the process, such as a file. To learn which, give a command that removes it first.",
            "Make each test remove its files in a teardown.");
    }
    study_conclude(
        study, CAUSE_NOT_REPEATABLE, CONFIDENCE_HIGH,
        "It passed once and has failed ever since, on something that it left outside the process. That is "
        "still there.",
        designs[AGAIN_WITH_FILES].remedy);
    leftovers_name_resource(study, &(Conditions){0});
    /* A machine that has become busy gives the same pattern. */
    if (study->diagnosis->resource == NULL && study_compare_one(study, HIDDEN_DELAYS, QUICK_ROUNDS) != NULL) {
        study->diagnosis->failing = NULL;
        return false;
    }
    return true;
}

bool first_runs_make(Study *study)
{
    if (!find_test(study))
        return true;
    random_take_control(study);
    if (run_alone(study)) {
        study_conclude(
            study, CAUSE_NOT_REPEATABLE, CONFIDENCE_HIGH,
            "It passes and fails by turns: a pass leaves something outside the process, and a failure "
            "clears it.",
            designs[AGAIN_WITH_FILES].remedy);
        leftovers_name_resource(study, &(Conditions){0});
        return true;
    }
    return false;
}

bool first_runs_survey(Study *study, Nanoseconds longest)
{
    return !survey(study, longest) || explain_by_lasting_change(study);
}
