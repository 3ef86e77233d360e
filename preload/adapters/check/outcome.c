#include "preload/adapters/check/outcome.h"

#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/results.h"
#include "preload/adapters/check/slot.h"
#include "preload/runner/engine.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Results travel through an unlinked file, and the last word in it is always that the gate's teardown began.
 */
static bool is_result_file(int descriptor)
{
    static const char gate_message[] = {0, 0, 0, 0, 0, 0, 0, CONTEXT_TEARDOWN};
    char ending[sizeof gate_message];
    struct stat status;
    return fstat(descriptor, &status) == 0 && status.st_nlink == 0 &&
           pread(descriptor, ending, sizeof ending, status.st_size - (off_t)sizeof ending) == sizeof ending &&
           memcmp(ending, gate_message, sizeof ending) == 0;
}

static void hold_logs(const OpenUnit *unit)
{
    const bool may_be_undone = engine_attempt_may_be_undone();
    /* TAP's numbers, which no rollback resets in place, must count only what stands. */
    logs_hold(may_be_undone, may_be_undone && unit->plan->in_place);
}

/* In fork mode only unchecked fixtures, kept setups and loggers change the runner. */
static bool stays_clean(const SRunner *runner, const PlanUnit *plan)
{
    bool runs_fixtures = plan->test != NULL && plan->kept_setups > 0;
    for (size_t i = 0; plan->test == NULL && i < plan->case_count; i++)
        runs_fixtures |= plan->cases[i].fixtures.setup_count + plan->cases[i].fixtures.teardown_count > 0;
    return !runs_fixtures && runner_forks(runner) && !logs_use_stdout();
}

void unit_begin(OpenUnit *unit, const PlanUnit *plan)
{
    unit->plan = plan;
    unit->first_result = unit->runner->results->count;
    engine_unit_begin(plan, (UnitTraits){.machine_output = logs_use_stdout() && !plan->in_place,
                                         .stays_clean = stays_clean(unit->runner, plan),
                                         .is_private_file = is_result_file});
    hold_logs(unit);
}

bool unit_keep_setups(const OpenUnit *unit)
{
    const bool is_kept = engine_unit_checkpoint();
    hold_logs(unit);
    return is_kept;
}

bool unit_end_attempt(OpenUnit *unit)
{
    if (engine_unit_end()) {
        check_results_drop_from(unit->runner, unit->first_result);
        hold_logs(unit);
        return true;
    }
    if (engine_unit_is_red() && !check_results_hold_failure_from(unit->runner, unit->first_result)) {
        TestOutcome cause;
        const PlanCase *owner = engine_unit_cause(unit->plan, &cause);
        if (!result_is_bad(cause.result))
            cause = (TestOutcome){.result = RESULT_ERROR, .message = "An earlier attempt failed"};
        check_results_add(unit->runner, owner->name, UNCHECKED_SETUP, 0, &cause);
    }
    logs_release();
    unit->plan = NULL;
    return false;
}

static Code failed_fixture(const PlanFixtures *fixtures, Context context)
{
    const Code *candidates = context == CONTEXT_SETUP ? fixtures->setups : fixtures->teardowns;
    const size_t count = context == CONTEXT_SETUP      ? fixtures->setup_count
                         : context == CONTEXT_TEARDOWN ? fixtures->teardown_count
                                                       : 0;
    for (size_t i = 0; i < count; i++) {
        if (step_was_in(candidates[i]))
            return candidates[i];
    }
    return NULL;
}

/* Check passes a test whose process calls exit(0) on the way, even from a setup. It has no duration then. */
static bool has_left_early(const PlanTest *test, const TestResult *result)
{
    if (result->kind != KIND_PASS || result->microseconds >= 0)
        return false;
    return result->context == CONTEXT_SETUP ||
           (!registration_facts(test->native).ends_its_process && !slot_test_has_exited_properly() &&
            failed_fixture(&test->fixtures, CONTEXT_TEARDOWN) == NULL);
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
    if (step_end(&actual)) {
        const Context context = result->context;
        check_results_rewrite(runner, result, &actual);
        result->context = context;
    }
    /* Like a skip, that is no failure and makes up for none. */
    const bool proves_nothing = actual.result == RESULT_PASSED && has_left_early(test, result);
    if (proves_nothing)
        actual.result = RESULT_SKIPPED;
    TestOutcome shown;
    const bool is_replaced = progress_resolve_result(test, &actual, &shown);
    if (proves_nothing && !is_replaced)
        actual.result = RESULT_PASSED;
    if (is_replaced && shown.result == RESULT_SKIPPED) {
        check_results_drop_from(runner, runner->results->count - 1);
        actual = shown;
    } else if (is_replaced) {
        check_results_rewrite(runner, result, &shown);
        /* Only a new image replaces a failure, whose strings are then gone. */
        if (engine_is_fast_forwarding() && result_is_bad(actual.result))
            actual = shown;
    }
    logs_catch_up();
    progress_test_ended(test, &actual, fixture);
}

void outcome_pass_over(SRunner *runner, const PlanCase *owner, const PlanTest *test)
{
    TestOutcome shown;
    if (progress_resolve_result(test, &(TestOutcome){.result = RESULT_SKIPPED}, &shown) &&
        shown.result != RESULT_SKIPPED) {
        check_results_add(runner, owner->name, test->name, test->loop_index, &shown);
        logs_catch_up();
    }
    progress_test_unreached(test);
}

void outcome_of_loose_failure(SRunner *runner, const PlanCase *owner, Code fixture, const TestResult *result)
{
    const TestOutcome outcome = result_outcome(result);
    progress_fixture_failed(owner, fixture, &outcome, true);
    if (engine_is_fast_forwarding())
        check_results_drop_from(runner, runner->results->count - 1);
}
