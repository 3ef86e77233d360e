#include "preload/adapters/check/script.h"

#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/outcome.h"
#include "preload/adapters/check/results.h"
#include "preload/adapters/check/selection.h"
#include "preload/adapters/check/slot.h"
#include "preload/runner/adapter.h"

#include <stdlib.h>
#include <unistd.h>

static struct {
    SRunner *runner;
    const Selection *selection;
    void (*take_result)(const LoopStep *step); /* of what is in the slot */

    unsigned next_suite;
    const Suite *suite;
    unsigned planned_cases;
    PlanSuite plan;
    Nanoseconds test_started;

    /* Tests that a fixture has registered since the plan was made. They count, but as the case's. */
    unsigned extra_registration;
    int64_t extra_count; /* how many of its indexes have run */
} script;

static const CaseOrigin *origin_of(const PlanCase *owner)
{
    return owner->native;
}

static PlanFixtures fixtures_now(const PlanCase *owner)
{
    const TCase *tcase = origin_of(owner)->tcase;
    if (tcase->unchecked_setups->count == owner->fixtures.setup_count &&
        tcase->unchecked_teardowns->count == owner->fixtures.teardown_count)
        return owner->fixtures;
    return pairs_plan(&script.plan.arena, tcase->unchecked_setups, tcase->unchecked_teardowns);
}

static UnitTraits unit_begins(const PlanUnit *unit)
{
    return outcome_begin_unit(script.runner, unit);
}

static const LoopAdapter adapter = {
    .after_failed_setup = FAILED_SETUP_ENDS_CASE,
    .may_fork_tests = true,
    .fixtures_now = fixtures_now,
    .unit_begins = unit_begins,
    .attempt_begins = outcome_begin_attempt,
    .discard_attempt = outcome_discard_attempt,
    .unit_ended = outcome_end_unit,
};

static void after_setup(const LoopStep *step)
{
    TestResult *failure = slot_take_result();
    if (failure == NULL || step->test == NULL || step->action == LOOP_TEARDOWN) {
        outcome_of_fixture(script.runner, failure);
        return;
    }
    failure->test_name = step->test->name;
    failure->iteration = step->test->loop_index;
    outcome_of_test(script.runner, step->test, failure, step->fixture, 0);
}

static void after_teardown(const LoopStep *step)
{
    (void)step;
    const TestResult *result = slot_take_result();
    if (result != NULL && !slot_teardown_has_returned()) {
        /* In fork mode Check ends the runner like this, without a word of why. */
        step_note_message(result_outcome(result).message, false);
        _exit(EXIT_FAILURE);
    }
    /* An assertion in a process that the teardown forked, which Check ignores. */
    if (result != NULL)
        check_results_drop_from(script.runner, script.runner->results->count - 1);
    const TestOutcome failure = {.result = RESULT_ERROR, .message = "An assertion failed"};
    loop_report(slot_teardown_has_returned() ? &(TestOutcome){.result = RESULT_PASSED} : &failure, NULL);
}

/* A test's teardown runs as a setup here, because a failed teardown would end the runner. */
static void fill_fixture(const LoopStep *step)
{
    const bool is_teardown = step->action == LOOP_TEARDOWN && step->test == NULL;
    const TCase *tcase = origin_of(step->owner)->tcase;
    StepTerms terms = {0};
    /* A checked fixture that is kept runs in the runner, where Check's own timeout does not reach. */
    if (step->test != NULL && runner_forks(script.runner))
        terms.limit = tcase->timeout.tv_sec * SECOND + tcase->timeout.tv_nsec;
    step_begin(step->owner, step->action == LOOP_SETUP ? step->test : NULL, step->fixture, &terms);
    (is_teardown ? slot_fill_teardown : slot_fill_setup)(tcase, step->fixture);
    script.take_result = is_teardown ? after_teardown : after_setup;
}

static void after_test(const LoopStep *step)
{
    outcome_of_test(script.runner, step->test, slot_take_result(), NULL, clock_now() - script.test_started);
}

static void fill_test(const LoopStep *step)
{
    const PlanTest *test = step->test;
    logs_test_starts(step->owner->name, test->name);
    const bool forks = slot_fill_test(origin_of(step->owner)->tcase, test->native, test->loop_index,
                                      step->skipped_setups, step->skipped_teardowns);
    step_begin(step->owner, test, NULL,
               &(StepTerms){.in_child = forks, .expected_signal = registration_facts(test->native).signal});
    script.test_started = clock_now();
    script.take_result = after_test;
}

static void after_extra_test(const LoopStep *step)
{
    const TestResult *result = slot_take_result();
    step_child_ended(&(TestOutcome){0});
    if (result->kind != KIND_PASS)
        outcome_of_unplanned_test(script.runner, step->owner, result);
    logs_catch_up();
}

/* False when none is left. */
static bool fill_extra_test(const PlanCase *owner)
{
    const TCase *tcase = origin_of(owner)->tcase;
    for (; script.extra_registration < tcase->tests->count && loop_state().runs_tests;
         script.extra_registration++) {
        const Registration *registration = tcase->tests->items[script.extra_registration];
        const int64_t index = registration->any.loop_start + script.extra_count++;
        if (index < registration->any.loop_end) {
            const TestFacts facts = registration_facts(registration);
            logs_test_starts(tcase->name, facts.name);
            const bool forks = slot_fill_test(tcase, registration, (int)index, 0, 0);
            step_begin(owner, NULL, facts.function,
                       &(StepTerms){.in_child = forks, .expected_signal = facts.signal});
            script.take_result = after_extra_test;
            return true;
        }
        script.extra_count = 0;
    }
    return false;
}

static bool enter_next_suite(void)
{
    const List *suites = script.runner->suites;
    while (script.next_suite < suites->count &&
           !selection_starts(script.selection, suites->items[script.next_suite]))
        script.next_suite++;
    if (script.next_suite == suites->count)
        return false;
    if (script.suite != NULL) {
        logs_suite(script.suite, LOG_SUITE_ENDS);
        logs_suite(suites->items[script.next_suite], LOG_SUITE_STARTS);
    }
    script.suite = suites->items[script.next_suite++];
    script.planned_cases = 0;
    return true;
}

/* Plans the next suite, or the cases that a fixture has added to this one. False at the end of the run. */
static bool plan_more(void)
{
    arena_release(&script.plan.arena);
    while (script.suite == NULL || script.planned_cases == script.suite->cases->count) {
        if (!enter_next_suite())
            return false;
    }
    selection_plan(script.selection, script.suite, script.planned_cases, &script.plan);
    script.planned_cases = script.suite->cases->count;
    loop_begin(&script.plan, &adapter);
    return true;
}

static void take_step(const LoopStep *step)
{
    switch (step->action) {
    case LOOP_SETUP:
    case LOOP_TEARDOWN:
        fill_fixture(step);
        break;
    case LOOP_RUN_TEST:
        fill_test(step);
        break;
    case LOOP_SKIP_TEST:
        outcome_of_skipped_test(script.runner, step->owner, step->test);
        break;
    case LOOP_BEGIN_TESTS:
        script.extra_registration = origin_of(step->owner)->planned_registrations;
        script.extra_count = 0;
        loop_pass(step->action);
        break;
    default:
        if (step->action != LOOP_END_TESTS || !fill_extra_test(step->owner))
            loop_pass(step->action);
    }
}

void script_begin(SRunner *runner, const Selection *selection)
{
    script = (__typeof__(script)){.runner = runner, .selection = selection};
    loop_begin(&script.plan, &adapter);
}

bool script_go_on(void)
{
    if (script.take_result != NULL)
        script.take_result(loop_step());
    script.take_result = NULL;
    while (script.take_result == NULL) {
        if (loop_step()->action != LOOP_DONE)
            take_step(loop_step());
        else if (!plan_more())
            return false;
    }
    return true;
}
