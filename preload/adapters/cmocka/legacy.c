#include "preload/adapters/cmocka/legacy.h"

#include "preload/adapters/cmocka/legacy_plan.h"
#include "preload/adapters/cmocka/message.h"
#include "preload/runner/engine.h"

#include <stdio.h>

static struct {
    LegacyPlan plan;
    StepRunner step_runner;
    size_t next_step;
    bool awaits_step;
    bool unit_is_open;
    bool is_red;
    Verbatim failure;
} run;

static void begin_unit(const PlanUnit *unit)
{
    run.unit_is_open = true;
    engine_unit_begin(unit, (UnitTraits){0});
}

/* True when the open unit must go round again. */
static bool end_attempt(void)
{
    if (!run.unit_is_open)
        return false;
    if (engine_unit_end())
        return true;
    run.is_red |= engine_unit_is_red();
    run.unit_is_open = false;
    return false;
}

static int run_step(const PlanTest *test, const UnitTest *step, StepKind kind, void **state,
                    const void *check_point)
{
    message_clear();
    step_begin(run.plan.owner, test, kind == STEP_TEST ? NULL : (Code)step->function, false);
    const int failed = run.step_runner(step->name, step->function, state, kind, check_point);
    /* These runners print the message at once, and ours must start on a line of its own. */
    if (failed != 0 && message_is_unfinished())
        fputc('\n', stderr);
    return failed;
}

/* For a fixture that no attempt of a single test holds. These runners count its failure. */
static int run_loose_fixture(const UnitTest *step, StepKind kind, void **state, const void *check_point)
{
    const int failed = run_step(NULL, step, kind, state, check_point);
    if (failed != 0) {
        message_take(&run.failure, RESULT_ERROR);
        progress_fixture_failed(run.plan.owner, (Code)step->function, &run.failure.outcome, true);
    }
    return engine_is_fast_forwarding() && kind != STEP_SETUP ? 0 : failed;
}

/* The first failure of a test is the one that is reported. */
static void run_part(const PlanTest *test, const UnitTest *step, void **state, const void *check_point,
                     Code *culprit)
{
    Member *member = (Member *)test->native;
    const Nanoseconds started = clock_now();
    member->failed[step->kind] =
        run_step(test, step, step->kind, state, step->kind == STEP_TEST ? NULL : check_point);
    if (step->kind == STEP_TEST)
        run.failure.outcome.duration = clock_now() - started;
    if (member->failed[step->kind] == 0 || result_is_bad(run.failure.outcome.result))
        return;
    message_take(&run.failure, step->kind == STEP_TEST ? RESULT_FAILURE : RESULT_ERROR);
    /* The teardown may yet end the process. */
    step_note_message(run.failure.outcome.message, true);
    *culprit = step->kind == STEP_TEST ? NULL : (Code)step->function;
}

static void settle(const PlanTest *test, bool has_run, Code culprit)
{
    Member *member = (Member *)test->native;
    TestOutcome *actual = &run.failure.outcome;
    if (!has_run)
        actual->result = RESULT_SKIPPED;
    TestOutcome shown;
    if (progress_resolve_result(test, actual, &shown)) {
        member->failed[STEP_SETUP] = member->failed[STEP_TEARDOWN] = 0;
        member->failed[STEP_TEST] = result_is_bad(shown.result);
    }
    if (has_run)
        progress_test_ended(test, actual, culprit);
    else
        progress_test_unreached(test);
}

/* `keeps_setup` lasts from one attempt to the next. */
static void attempt_test(const PlanTest *test, void **state, const void *check_point, bool *keeps_setup)
{
    Member *member = (Member *)test->native;
    const bool has_fixtures = member->step_count > 1;
    const bool awaits_checkpoint = test->unit != NULL && test->unit->kept_setups > 0 && !*keeps_setup;
    Code culprit = NULL;
    *member = (Member){.first = member->first, .step_count = member->step_count, .has_run = true};
    run.failure.outcome = (TestOutcome){.result = RESULT_PASSED};

    bool runs = !engine_is_replaying() && !engine_skips_the_rest();
    if (runs && !awaits_checkpoint)
        progress_test_started(test);
    if (runs && has_fixtures && !*keeps_setup) {
        if (state != NULL)
            *state = NULL;
        run_part(test, member->first, state, check_point, &culprit);
    }
    if (runs && awaits_checkpoint && culprit == NULL) {
        *keeps_setup = engine_unit_checkpoint();
        runs = !engine_is_replaying();
        if (runs)
            progress_test_started(test);
    }
    if (runs && culprit == NULL) {
        run_part(test, member->first + has_fixtures, state, check_point, &culprit);
        if (has_fixtures && !*keeps_setup)
            run_part(test, member->first + 2, state, check_point, &culprit);
    }
    settle(test, runs, culprit);
}

static void run_test(const PlanTest *test, void **state, const void *check_point)
{
    Member *member = (Member *)test->native;
    bool keeps_setup = false;
    if (test->unit != NULL)
        begin_unit(test->unit);
    do
        attempt_test(test, state, check_point, &keeps_setup);
    while (test->unit != NULL && end_attempt());
    if (keeps_setup)
        member->failed[STEP_TEARDOWN] =
            run_loose_fixture(member->first + 2, STEP_TEARDOWN, state, check_point);
}

static int run_group_setup(void **state, const void *check_point)
{
    LegacyPlan *plan = &run.plan;
    const PlanUnit *unit = plan->owner->unit;
    const int failed =
        engine_is_replaying() ? 0 : run_loose_fixture(plan->group_setup, STEP_SETUP, state, check_point);
    if (failed != 0 || unit == NULL || unit->kept_setups == 0 || !engine_unit_checkpoint())
        return engine_is_fast_forwarding() ? 0 : failed;
    do {
        legacy_plan_order_tests(plan);
        for (size_t i = 0; i < plan->owner->test_count; i++)
            run_test(plan->order[i], state, NULL);
    } while (end_attempt());
    return 0;
}

bool legacy_awaits_step(void)
{
    return run.awaits_step;
}

static bool is_call_of(const UnitTest *step, const char *name, TestFunction function)
{
    return step != NULL && step->name == name && step->function == function;
}

static int follow_step(const char *name, TestFunction function, void **state, StepKind kind,
                       const void *check_point)
{
    const LegacyPlan *plan = &run.plan;
    if (kind == STEP_SETUP && is_call_of(plan->group_setup, name, function))
        return run_group_setup(state, check_point);
    /* The runner passes over some steps after a failed setup. */
    while (run.next_step < plan->step_count && (plan->steps[run.next_step].kind != kind ||
                                                !is_call_of(&plan->steps[run.next_step], name, function)))
        run.next_step++;
    const PlanTest *test = run.next_step < plan->step_count ? plan->step_tests[run.next_step++] : NULL;
    if (test == NULL)
        return engine_is_replaying()
                   ? 0
                   : run_loose_fixture(&(UnitTest){name, function, kind}, kind, state, check_point);
    const Member *member = test->native;
    if (!member->has_run)
        run_test(test, state, check_point);
    return member->failed[kind];
}

int legacy_step(StepRunner runner, const char *name, TestFunction function, void **state, StepKind kind,
                const void *check_point)
{
    run.step_runner = runner;
    run.awaits_step = false;
    const int failed = follow_step(name, function, state, kind, check_point);
    run.awaits_step = true;
    return failed;
}

static int run_planned(LegacyRunner runner)
{
    LegacyPlan *plan = &run.plan;
    int failures = 0;
    run.is_red = false;
    if (plan->owner->unit != NULL)
        begin_unit(plan->owner->unit);
    do {
        legacy_plan_arrange(plan);
        run.next_step = 0;
        run.awaits_step = true;
        failures = runner(plan->steps, plan->step_count);
        run.awaits_step = false;
        for (size_t i = 0; run.unit_is_open && i < plan->owner->test_count; i++) {
            if (!((const Member *)plan->order[i]->native)->has_run)
                progress_test_unreached(plan->order[i]);
        }
    } while (end_attempt());
    return failures == 0 && run.is_red ? 1 : failures;
}

int legacy_run(LegacyRunner runner, const UnitTest *steps, size_t count, bool is_group)
{
    legacy_plan_make(&run.plan, steps, count, is_group);
    const int failures = run.plan.suite.case_count > 0 ? run_planned(runner) : 0;
    arena_release(&run.plan.suite.arena);
    arena_release(&run.plan.changing);
    return failures;
}

static int run_only_step(const UnitTest *steps, size_t count)
{
    (void)count;
    return legacy_step(run.step_runner, steps->name, steps->function, NULL, steps->kind, NULL);
}

int legacy_run_one(StepRunner runner, const UnitTest *test)
{
    run.step_runner = runner;
    return legacy_run(run_only_step, test, 1, false);
}
