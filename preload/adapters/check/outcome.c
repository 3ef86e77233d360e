#include "preload/adapters/check/outcome.h"

#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/results.h"
#include "preload/adapters/check/selection.h"
#include "preload/adapters/check/slot.h"
#include "preload/runner/adapter.h"

#include <string.h>

static struct {
    SRunner *runner;
    unsigned first_result;
    bool is_fast_forward;
} open_unit;

/* In fork mode only unchecked fixtures, kept setups and loggers change the runner. */
static bool stays_clean(const SRunner *runner, const PlanUnit *plan)
{
    bool runs_fixtures = plan->test != NULL && plan->kept_setups > 0;
    for (size_t i = 0; plan->test == NULL && i < plan->case_count; i++) {
        const TCase *tcase = ((const CaseOrigin *)plan->cases[i].native)->tcase;
        runs_fixtures |= tcase->unchecked_setups->count + tcase->unchecked_teardowns->count > 0;
    }
    return !runs_fixtures && runner_forks(runner) && !logs_use_stdout();
}

UnitTraits outcome_begin_unit(SRunner *runner, const PlanUnit *unit)
{
    open_unit.runner = runner;
    open_unit.first_result = runner->results->count;
    return (UnitTraits){.machine_output = logs_use_stdout() && !unit->in_place,
                        .stays_clean = stays_clean(runner, unit)};
}

void outcome_begin_attempt(const PlanUnit *unit)
{
    open_unit.is_fast_forward = loop_state().is_fast_forward;
    const bool may_be_undone = loop_state().may_be_discarded;
    /* TAP's numbers, which no rollback resets in place, must count only the accepted attempt. */
    logs_hold(may_be_undone, may_be_undone && unit->in_place);
}

void outcome_discard_attempt(const PlanUnit *unit)
{
    (void)unit;
    check_results_drop_from(open_unit.runner, open_unit.first_result);
}

void outcome_end_unit(const PlanUnit *unit, const UnitVerdict *verdict)
{
    (void)unit;
    TestOutcome cause = verdict->cause;
    const PlanCase *owner = verdict->blamed;
    for (uint64_t i = 0; open_unit.is_fast_forward && i < verdict->outside_failures; i++)
        check_results_add(open_unit.runner, owner->name, UNCHECKED_SETUP, 0, &cause);
    if (verdict->is_red && !check_results_hold_failure_from(open_unit.runner, open_unit.first_result)) {
        if (!result_is_bad(cause.result))
            cause = (TestOutcome){.result = RESULT_ERROR, .message = "An earlier attempt failed"};
        check_results_add(open_unit.runner, owner->name, UNCHECKED_SETUP, 0, &cause);
    }
    logs_release();
}

static Code failed_fixture(const PlanFixtures *fixtures, Context context)
{
    const Code *candidates = context == CONTEXT_SETUP ? fixtures->setups : fixtures->teardowns;
    const size_t count = context == CONTEXT_SETUP      ? fixtures->setup_count
                         : context == CONTEXT_TEARDOWN ? fixtures->teardown_count
                                                       : 0;
    for (size_t i = 0; i < count; i++) {
        if (step_child_was_in(candidates[i]))
            return candidates[i];
    }
    return NULL;
}

/*
 * Check passes a test whose process calls exit(0) on the way, even from a setup. It has no duration then, but
 * neither has one whose own child failed an assertion.
 */
static bool has_left_early(const PlanTest *test, const TestResult *result)
{
    if (result->kind != KIND_PASS || result->microseconds >= 0 || step_child_was_in(STEP_FINISHED) ||
        failed_fixture(&test->fixtures, CONTEXT_TEARDOWN) != NULL)
        return false;
    return failed_fixture(&test->fixtures, CONTEXT_SETUP) != NULL ||
           !registration_facts(test->native).ends_its_process;
}

void outcome_of_test(SRunner *runner, const PlanTest *test, TestResult *result, Code fixture,
                     Nanoseconds elapsed)
{
    /* Without a fork, Check passes a failed test whose message did not fit on the disk. */
    if (result->kind == KIND_PASS && slot_test_is_unfinished())
        check_results_rewrite(runner, result,
                              &(TestOutcome){.result = RESULT_ERROR,
                                             .message = "An assertion failed, and Check could not record it",
                                             .duration = elapsed});
    TestOutcome actual = result_outcome(result);
    /* Check times only the tests that reach their end. */
    if (result->microseconds < 0)
        actual.duration = elapsed;
    if (fixture == NULL && result->kind != KIND_PASS)
        fixture = failed_fixture(&test->fixtures, result->context);
    if (step_child_ended(&actual)) {
        const Context context = result->context;
        check_results_rewrite(runner, result, &actual);
        result->context = context;
    }
    /* Such a test counts as skipped: it has not failed, but does not make up for a failure. */
    const bool proves_nothing = actual.result == RESULT_PASSED && has_left_early(test, result);
    if (proves_nothing)
        actual.result = RESULT_SKIPPED;
    TestOutcome shown;
    const bool is_replaced = loop_resolve_test(&actual, &shown);
    if (proves_nothing && !is_replaced)
        actual.result = RESULT_PASSED;
    if (is_replaced && shown.result == RESULT_SKIPPED) {
        check_results_drop_from(runner, runner->results->count - 1);
        actual = shown;
    } else if (is_replaced) {
        /* Only a new start replaces a failure, whose strings the rewriting frees. */
        static StoredOutcome replaced;
        if (loop_state().is_fast_forward && result_is_bad(actual.result)) {
            outcome_store(&replaced, &actual);
            actual = replaced.outcome;
        }
        check_results_rewrite(runner, result, &shown);
    }
    logs_catch_up();
    loop_end_test(&actual, fixture);
}

void outcome_of_skipped_test(SRunner *runner, const PlanCase *owner, const PlanTest *test)
{
    TestOutcome actual = {.result = RESULT_SKIPPED};
    TestOutcome shown;
    if (loop_resolve_test(&actual, &shown) && shown.result != RESULT_SKIPPED) {
        check_results_add(runner, owner->name, test->name, test->loop_index, &shown);
        logs_catch_up();
    }
    loop_end_test(&actual, NULL);
}

/* A unit that has its verdict already shows the recorded failures only. */
static void drop_if_unrecorded(SRunner *runner)
{
    if (loop_state().is_fast_forward)
        check_results_drop_from(runner, runner->results->count - 1);
}

void outcome_of_fixture(SRunner *runner, const TestResult *failure)
{
    const TestOutcome outcome =
        failure != NULL ? result_outcome(failure) : (TestOutcome){.result = RESULT_PASSED};
    loop_report(&outcome, NULL);
    if (failure != NULL)
        drop_if_unrecorded(runner);
}

void outcome_of_unplanned_test(SRunner *runner, const PlanCase *owner, const TestResult *failure)
{
    const TestOutcome outcome = result_outcome(failure);
    loop_report_unplanned(owner, NULL, &outcome);
    drop_if_unrecorded(runner);
}
