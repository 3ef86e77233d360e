#include "preload/adapters/gtest/suite.h"

#include "preload/adapters/gtest/results.h"
#include "preload/adapters/gtest/selection.h"
#include "preload/runner/adapter.h"

#include <unistd.h>

static struct {
    TestSuite *suite; /* NULL between suites */
    Code setup;
    Code teardown;
    PlanSuite plan;
    bool has_begun; /* GoogleTest may skip the whole suite instead */
    bool is_fast_forward;
    bool is_in_fixture;
    size_t parts_before_fixture;
    size_t next_test;
    bool is_repeating_test;
} run;

static struct {
    TestInfo *info; /* NULL between tests */
    const Factory *factory;
    pid_t process;
    uint32_t noted_failures;
    Nanoseconds started;
} test;

static bool has_red_unit;
/* Between suites, as in a global Environment. Any thread may fail there, so it is reported later. */
static StoredOutcome global_failure;

static void attempt_begins(const PlanUnit *unit)
{
    (void)unit;
    run.is_fast_forward = loop_state().is_fast_forward;
}

static void discard_attempt(const PlanUnit *unit)
{
    if (unit->test != NULL) {
        result_clear(&gtest_info_of(unit->test)->result);
        return;
    }
    result_clear(&run.suite->own_result);
    for (size_t i = 0; i < unit->cases->test_count; i++)
        result_clear(&gtest_info_of(&unit->cases->tests[i])->result);
}

/* A failure that no test shows is put down to the suite. */
static void unit_ended(const PlanUnit *unit, const UnitVerdict *verdict)
{
    has_red_unit |= verdict->is_red;
    if (unit->test != NULL)
        return;
    /* A fixture may fail in a new start, on the way to a later unit, although it passed when it counted. */
    if (run.is_fast_forward && !verdict->is_red)
        result_forget_failures(&run.suite->own_result);
    if (!verdict->is_red)
        return;
    for (size_t i = 0; i < unit->cases->test_count; i++) {
        if (result_is_bad(result_read(&gtest_info_of(&unit->cases->tests[i])->result, 0).result))
            return;
    }
    TestOutcome cause = verdict->cause;
    if (!result_is_bad(cause.result))
        cause = (TestOutcome){.result = RESULT_ERROR, .message = "An earlier attempt failed"};
    result_show(&run.suite->own_result, &cause);
}

/* After a failed setup GoogleTest still goes through the tests, if only to skip each. */
static const LoopAdapter adapter = {
    .after_failed_setup = FAILED_SETUP_GOES_ON,
    .counts_failed_teardown = true,
    .attempt_begins = attempt_begins,
    .discard_attempt = discard_attempt,
    .unit_ended = unit_ended,
};

static void take_fixture_result(void)
{
    if (!run.is_in_fixture)
        return;
    run.is_in_fixture = false;
    const TestOutcome outcome = result_read(&run.suite->own_result, run.parts_before_fixture);
    loop_report(&(TestOutcome){result_is_bad(outcome.result) ? RESULT_ERROR : RESULT_PASSED, outcome.line,
                               outcome.file, outcome.message, 0},
                NULL);
}

static void run_fixture(LoopAction action)
{
    const LoopStep *step = loop_step();
    if (step->action != action)
        return;
    run.is_in_fixture = true;
    run.parts_before_fixture = result_part_count(&run.suite->own_result);
    step_begin(step->owner, NULL, step->fixture, NULL);
    step_prepare_stack();
    step->fixture();
    take_fixture_result();
}

static void begin_tests(void)
{
    loop_step();
    gtest_arrange(run.suite, loop_state().order);
    run.next_test = 0;
}

static void end_tests(void)
{
    take_fixture_result();
    loop_step();
    loop_seek(NULL);
    loop_pass(LOOP_END_TESTS);
}

/* As GoogleTest does, which skips the tests of a suite whose setup has failed or skipped. */
static void take_test(TestInfo *info)
{
    const Symbol *skip = &gtest_symbols[GTEST_SKIP_TEST];
    const bool skips = skip->address != NULL && !skip->is_altered &&
                       result_read(&run.suite->own_result, 0).result != RESULT_PASSED;
    void (*take)(TestInfo *) = skips ? skip->address : gtest_symbols[GTEST_RUN_TEST].address;
    take(info);
}

static void run_tests_again(void)
{
    for (size_t i = 0; i < run.plan.cases->test_count; i++)
        take_test(gtest_info_of(loop_state().order[i]));
}

static void on_setup(void)
{
    run.has_begun = loop_pass(LOOP_BEGIN_CASE);
    if (!run.has_begun)
        return;
    run_fixture(LOOP_SETUP);
    begin_tests();
}

static void on_teardown(void)
{
    if (!run.has_begun)
        return;
    /* The attempts after a kept setup lie between the fixtures. */
    for (end_tests(); loop_step()->action == LOOP_BEGIN_TESTS; end_tests()) {
        begin_tests();
        run_tests_again();
    }
    run_fixture(LOOP_TEARDOWN);
}

void gtest_suite_starts(TestSuite *suite)
{
    if (result_is_bad(global_failure.outcome.result))
        loop_report_global(&global_failure.outcome);
    global_failure.outcome.result = RESULT_PASSED;
    run = (__typeof__(run)){.suite = suite, .setup = suite->setup, .teardown = suite->teardown};
    gtest_plan(suite, &run.plan);
    loop_begin(&run.plan, &adapter);
    suite->setup = on_setup;
    suite->teardown = on_teardown;
}

static void leave_suite(void)
{
    run.suite->setup = run.setup;
    run.suite->teardown = run.teardown;
    arena_release(&run.plan.arena);
    run = (__typeof__(run)){0};
}

void gtest_suite_ends(void)
{
    if (run.suite == NULL)
        return;
    take_fixture_result();
    while (run.has_begun && loop_pass(LOOP_END_CASE) && loop_step()->action == LOOP_BEGIN_CASE) {
        on_setup();
        run_tests_again();
        on_teardown();
    }
    leave_suite();
}

/* GoogleTest runs nothing of a test whose constructor has skipped it. */
static void *create_nothing(void)
{
    result_show(&test.info->result, &(TestOutcome){.result = RESULT_SKIPPED});
    return NULL;
}

void gtest_test_starts(const Repeater *repeater, TestInfo *info, TestEventFunction tell_listeners)
{
    static const struct FactoryMethods methods = {.create_test = create_nothing};
    static const Factory no_test = {&methods};
    if (run.has_begun && test.info == NULL && run.next_test < run.plan.cases->test_count) {
        take_fixture_result();
        loop_step();
        const PlanTest *next = loop_state().order[run.next_test];
        if (gtest_info_of(next) == info) {
            loop_seek(next);
            const LoopStep *step = loop_step();
            test = (__typeof__(test)){
                .info = info, .factory = info->factory, .process = getpid(), .started = clock_now()};
            if (step->action == LOOP_SKIP_TEST)
                info->factory = &no_test;
            else
                step_begin(step->owner, next, NULL, NULL);
        }
    }
    tell_listeners(repeater, info);
    step_prepare_stack();
}

void gtest_test_has_failed(const Part *part)
{
    if (result_is_being_shown() || (test.info != NULL && test.process != getpid()))
        return;
    if (run.suite == NULL && !result_is_bad(global_failure.outcome.result))
        outcome_store(&global_failure,
                      &(TestOutcome){RESULT_ERROR, part->line, part->file.text, part->summary.text, 0});
    /* The test goes on, and may yet end the process. */
    step_note_message(part->summary.text, test.info != NULL);
    test.noted_failures += test.info != NULL;
    debugger_offer();
}

void gtest_test_ends(const Repeater *repeater, TestInfo *info, TestEventFunction tell_listeners)
{
    if (info != test.info) {
        tell_listeners(repeater, info);
        return;
    }
    info->factory = test.factory;
    TestOutcome actual = result_read(&info->result, 0);
    actual.duration = clock_now() - test.started;
    if (!result_is_bad(actual.result))
        step_withdraw_failures(test.noted_failures);
    static StoredOutcome stored;
    outcome_store(&stored, &actual);
    TestOutcome shown;
    if (loop_resolve_test(&stored.outcome, &shown)) {
        if (outcome_is_other_failure(&stored.outcome, &shown))
            result_forget_failures(&info->result);
        result_show(&info->result, &shown);
        result_fields(&info->result)->milliseconds = (int64_t)(shown.duration / MILLISECOND);
    }

    /* A listener, such as a leak checker, may fail the test too. */
    const size_t parts = result_part_count(&info->result);
    tell_listeners(repeater, info);
    const TestOutcome late = result_read(&info->result, parts);
    if (result_is_bad(late.result) && !result_is_bad(stored.outcome.result)) {
        outcome_store(&stored, &late);
        stored.outcome.duration = actual.duration;
        if (loop_resolve_test(&stored.outcome, &shown))
            result_show(&info->result, &shown);
    }
    test.info = NULL;
    loop_end_test(&stored.outcome, NULL);

    if (run.is_repeating_test)
        return;
    run.is_repeating_test = true;
    while (loop_step()->action != LOOP_END_TEST)
        take_test(info);
    run.is_repeating_test = false;
    run.next_test++;
}

/* An exception from a listener has cut the run short, so each attempt that is left fails at once. */
static void abandon_suite(void)
{
    const TestOutcome failure = {.result = RESULT_ERROR, .message = "An exception ended GoogleTest's run"};
    if (test.info != NULL)
        test.info->factory = test.factory;
    test.info = NULL;
    for (const LoopStep *step = NULL; run.has_begun && (step = loop_step())->action != LOOP_DONE;) {
        if (step->action >= LOOP_BEGIN_CASE) {
            loop_pass(step->action);
            continue;
        }
        loop_report(step->action == LOOP_SKIP_TEST ? &(TestOutcome){.result = RESULT_SKIPPED} : &failure,
                    NULL);
        loop_stop();
    }
    leave_suite();
}

bool gtest_suites_finish(void)
{
    if (run.suite != NULL)
        abandon_suite();
    const bool is_red = has_red_unit;
    has_red_unit = false;
    return is_red;
}
