#include "preload/adapters/cmocka/legacy.h"

#include "preload/adapters/cmocka/legacy_plan.h"
#include "preload/adapters/cmocka/message.h"
#include "preload/runner/adapter.h"

#include <stdio.h>

static struct {
    LegacyPlan plan;
    LoopAdapter adapter;
    StepRunner step_runner;
    size_t next_step;
    bool awaits_step;
    /* What the runner passed with the step that it is at. */
    void **state;
    const void *check_point;
    int fixture_failed; /* what to return for a fixture that is no test's */
    StoredOutcome failure;
} run;

static Member *member_of(const PlanTest *test)
{
    return (Member *)test->native;
}

static int run_step(const PlanTest *test, const UnitTest *step, StepKind kind)
{
    message_clear();
    step_begin(run.plan.owner, test, kind == STEP_TEST ? NULL : (Code)step->function, NULL);
    step_prepare_stack();
    const int failed = run.step_runner(step->name, step->function, run.state, kind,
                                       kind == STEP_TEST ? NULL : run.check_point);
    /* These runners print the message at once, and ours must start on a line of its own. */
    if (failed != 0 && message_is_unfinished())
        fputc('\n', stderr);
    return failed;
}

/* For a fixture that no attempt of a single test holds. These runners count its failure. */
static int run_outer_fixture(const UnitTest *step, StepKind kind)
{
    const int failed = run_step(NULL, step, kind);
    run.failure.outcome.duration = 0;
    message_take(&run.failure, failed != 0 ? RESULT_ERROR : RESULT_PASSED);
    return failed;
}

/* The first failure of a test is the one that is reported. */
static void run_part(const PlanTest *test, const UnitTest *step, Code *fixture)
{
    Member *member = member_of(test);
    const Nanoseconds started = clock_now();
    if (step->kind == STEP_SETUP && run.state != NULL)
        *run.state = NULL;
    member->failed[step->kind] = run_step(test, step, step->kind);
    if (step->kind == STEP_TEST)
        run.failure.outcome.duration = clock_now() - started;
    if (member->failed[step->kind] == 0 || result_is_bad(run.failure.outcome.result))
        return;
    message_take(&run.failure, step->kind == STEP_TEST ? RESULT_FAILURE : RESULT_ERROR);
    /* The teardown may yet end the process. */
    step_note_message(run.failure.outcome.message, true);
    *fixture = step->kind == STEP_TEST ? NULL : (Code)step->function;
}

static TestOutcome run_test(const LoopStep *step, Code *fixture)
{
    const Member *member = member_of(step->test);
    const bool has_fixtures = member->step_count > 1;
    run.failure.outcome = (TestOutcome){.result = RESULT_PASSED};
    if (has_fixtures && step->skipped_setups == 0)
        run_part(step->test, member->first, fixture);
    if (*fixture == NULL) {
        run_part(step->test, member->first + has_fixtures, fixture);
        if (has_fixtures && step->skipped_teardowns == 0)
            run_part(step->test, member->first + 2, fixture);
    }
    return run.failure.outcome;
}

static TestOutcome run_fixture(const LoopStep *step)
{
    run.failure.outcome = (TestOutcome){.result = RESULT_PASSED};
    if (step->test == NULL && step->action == LOOP_SETUP)
        run.fixture_failed = run_outer_fixture(run.plan.group_setup, STEP_SETUP);
    else if (step->test == NULL)
        run.fixture_failed = run_outer_fixture(run.plan.group_teardown, STEP_GROUP_TEARDOWN);
    else if (step->action == LOOP_SETUP)
        run_part(step->test, member_of(step->test)->first, &(Code){NULL});
    else
        member_of(step->test)->kept_teardown_failed =
            run_outer_fixture(member_of(step->test)->first + 2, STEP_TEARDOWN);
    return run.failure.outcome;
}

static void publish(const PlanTest *test, const TestOutcome *shown, bool is_replaced)
{
    Member *member = member_of(test);
    member->is_published = true;
    if (is_replaced) {
        member->failed[STEP_SETUP] = member->failed[STEP_TEARDOWN] = 0;
        member->failed[STEP_TEST] = result_is_bad(shown->result);
    }
    member->failed[STEP_TEARDOWN] |= member->kept_teardown_failed;
}

static void attempt_begins(const PlanUnit *unit)
{
    const PlanTest *tests = unit->test != NULL ? unit->test : unit->cases->tests;
    for (size_t i = 0; i < (unit->test != NULL ? 1 : unit->cases->test_count); i++) {
        Member *member = member_of(&tests[i]);
        *member = (Member){.first = member->first, .step_count = member->step_count};
    }
}

/* Runs the group's fixture if the loop is at it. */
static int take_group_step(LoopAction action)
{
    run.fixture_failed = 0;
    if (loop_step()->action == action)
        loop_run_step();
    return loop_state().is_fast_forward ? 0 : run.fixture_failed;
}

static int set_up_group(void)
{
    const int failed = take_group_step(LOOP_SETUP);
    loop_step();
    /* The runner goes through its tests once, so all attempts after a kept setup are made here. */
    while (loop_state().keeps_setups && loop_step()->action != LOOP_TEARDOWN &&
           loop_step()->action != LOOP_END_CASE)
        loop_run_step();
    legacy_plan_arrange(&run.plan, loop_state().order);
    return failed;
}

static void end_tests(void)
{
    loop_seek(NULL);
    loop_pass(LOOP_END_TESTS);
}

/* A fixture that serves several tests of a list. */
static int run_shared_fixture(const UnitTest *step)
{
    const int failed = loop_state().is_replay ? 0 : run_outer_fixture(step, step->kind);
    if (failed != 0)
        loop_report_unplanned(run.plan.owner, (Code)step->function, &run.failure.outcome);
    return loop_state().is_fast_forward && step->kind != STEP_SETUP ? 0 : failed;
}

bool legacy_awaits_step(void)
{
    return run.awaits_step;
}

static bool is_call_of(const UnitTest *step, const char *name, TestFunction function)
{
    return step != NULL && step->name == name && step->function == function;
}

static int follow_step(const char *name, TestFunction function, StepKind kind)
{
    const LegacyPlan *plan = &run.plan;
    if (kind == STEP_SETUP && is_call_of(plan->group_setup, name, function))
        return set_up_group();
    if (kind != STEP_TEST && is_call_of(plan->group_teardown, name, function)) {
        end_tests();
        return take_group_step(LOOP_TEARDOWN);
    }
    /* The runner passes over some steps after a failed setup. */
    while (run.next_step < plan->step_count && (plan->steps[run.next_step].kind != kind ||
                                                !is_call_of(&plan->steps[run.next_step], name, function)))
        run.next_step++;
    const PlanTest *test = run.next_step < plan->step_count ? plan->step_tests[run.next_step++] : NULL;
    if (test == NULL)
        return run_shared_fixture(&(UnitTest){name, function, kind});
    const Member *member = test->native;
    if (!member->is_published) {
        loop_seek(test);
        loop_run_test();
    }
    return member->failed[kind];
}

int legacy_step(StepRunner runner, const char *name, TestFunction function, void **state, StepKind kind,
                const void *check_point)
{
    run.step_runner = runner;
    run.awaits_step = false;
    run.state = state;
    run.check_point = check_point;
    const int failed = follow_step(name, function, kind);
    run.awaits_step = true;
    return failed;
}

static int run_planned(LegacyRunner runner)
{
    LegacyPlan *plan = &run.plan;
    int failures = 0;
    run.adapter = (LoopAdapter){.run_test = run_test,
                                .publish = publish,
                                .run_fixture = run_fixture,
                                .after_failed_setup = FAILED_SETUP_GOES_ON,
                                .counts_failed_teardown = true,
                                .has_fixed_order = plan->has_shared_fixtures,
                                .attempt_begins = attempt_begins};
    loop_begin(&plan->suite, &run.adapter);
    while (loop_pass(LOOP_BEGIN_CASE)) {
        loop_step();
        legacy_plan_arrange(plan, loop_state().order);
        run.next_step = 0;
        run.awaits_step = true;
        failures = runner(plan->steps, plan->step_count);
        run.awaits_step = false;
        end_tests();
        loop_pass(LOOP_END_CASE);
    }
    return failures == 0 && loop_state().is_red ? 1 : failures;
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
