/* Gives the supervisor's records the results of attempts that no process has made. */
#include "preload/ipc/session.h"
#include "preload/supervisor/record/verdict.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

enum { A, B, TEST_COUNT, UNIT_KEY = 100 };

static struct {
    Results results;
    Destinations destinations;
    Capture capture;
    Stacks stacks;
    AttemptRecord record;
    UnitRecord *unit;
    TestRecord *tests[TEST_COUNT];
} world;

static void open_unit(const char *setting)
{
    char *environment[] = {(char *)setting, NULL};
    Text unwanted = {0};
    memset(&world, 0, sizeof world);
    if (session.shared == NULL)
        session.shared = shared_map(-1);
    session.run.name = "program";
    session.settings.scope = SCOPE_SUITE;
    session.run.config = config_load(&session.arena, environment, 0, &unwanted, &unwanted);
    assert_non_null(session.run.config);
    world.capture.destinations = &world.destinations;
    world.record =
        (AttemptRecord){.results = &world.results, .capture = &world.capture, .stacks = &world.stacks};
    world.tests[A] = results_add_test(&world.results, 1, "suite/a", 0);
    world.tests[B] = results_add_test(&world.results, 2, "suite/b", 0);
    world.unit = results_add_unit(&world.results, UNIT_KEY, "suite", SCOPE_SUITE, world.tests[A]);
    unit_add_test(world.unit, world.tests[A]);
    unit_add_test(world.unit, world.tests[B]);
}

static void begin(void)
{
    record_begin(&world.record, world.unit, tally_attempts(&world.unit->tally) + 1);
}

static void end_test(size_t test, Result result)
{
    const TestOutcome outcome = {.result = result, .message = "refused", .file = "a.c", .line = 7};
    record_test_ended(&world.record, world.tests[test], outcome, 0, false, false);
}

static AttemptOutcome attempt(Result of_a, Result of_b)
{
    begin();
    end_test(A, of_a);
    end_test(B, of_b);
    return record_end(&world.record);
}

static void a_pass_makes_up_for_a_failure(void **state)
{
    (void)state;
    open_unit(NULL);
    assert_int_equal(attempt(RESULT_FAILURE, RESULT_PASSED), OUTCOME_FAILED);
    assert_int_equal(attempt(RESULT_PASSED, RESULT_PASSED), OUTCOME_PASSED);
    verdict_give(&world.results, world.unit, VERDICT_FLAKY, &world.record);
    assert_false(world.results.is_red);
    assert_int_equal(test_final_outcome(world.tests[A]).result, RESULT_PASSED);
    assert_int_equal(world.tests[A]->failures, 1);
    assert_int_equal(world.tests[B]->passes, 2);
}

static void a_skip_makes_up_for_nothing(void **state)
{
    (void)state;
    open_unit(NULL);
    attempt(RESULT_CRASH, RESULT_PASSED);
    assert_int_equal(attempt(RESULT_SKIPPED, RESULT_PASSED), OUTCOME_FAILED);
    assert_false(record_shows_verdict(&world.record));
    verdict_give(&world.results, world.unit, VERDICT_FAILED, &world.record);
    const TestOutcome shown = test_final_outcome(world.tests[A]);
    assert_true(world.results.is_red && shown.result == RESULT_CRASH && shown.line == 7);
    assert_string_equal(shown.message, "refused");
}

static void a_test_that_skips_itself_must_show_its_earlier_failure(void **state)
{
    (void)state;
    open_unit(NULL);
    attempt(RESULT_FAILURE, RESULT_PASSED);
    begin();
    assert_null(record_resolve(&world.record, world.tests[A], RESULT_PASSED));
    assert_null(record_resolve(&world.record, world.tests[B], RESULT_SKIPPED));
    assert_int_equal(record_resolve(&world.record, world.tests[A], RESULT_SKIPPED)->result, RESULT_FAILURE);
}

static void the_settings_decide_which_failures_are_final(void **state)
{
    (void)state;
    const struct {
        const char *setting;
        Result result;
        AttemptOutcome outcome;
    } cases[] = {
        {NULL, RESULT_SANITIZER, OUTCOME_FAILED_FOR_GOOD},
        {"REPEAT_RETRY_ON=all", RESULT_SANITIZER, OUTCOME_FAILED},
        {"REPEAT_RETRY_ON=crash", RESULT_FAILURE, OUTCOME_FAILED_FOR_GOOD},
        {"REPEAT_RETRY_MESSAGE=^refused", RESULT_FAILURE, OUTCOME_FAILED},
        {"REPEAT_RETRY_MESSAGE=timeout", RESULT_FAILURE, OUTCOME_FAILED_FOR_GOOD},
        {"REPEAT_EXCLUDE=suite/b", RESULT_FAILURE, OUTCOME_FAILED_FOR_GOOD},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        open_unit(cases[i].setting);
        assert_int_equal(attempt(RESULT_PASSED, cases[i].result), cases[i].outcome);
    }
}

static void a_tools_finding_makes_a_failure_final_and_fails_nothing_itself(void **state)
{
    (void)state;
    open_unit(NULL);
    begin();
    record_finding(&world.record, "a leak");
    end_test(A, RESULT_PASSED);
    assert_int_equal(record_outcome(&world.record), OUTCOME_PASSED);
    end_test(B, RESULT_FAILURE);
    assert_int_equal(record_end(&world.record), OUTCOME_FAILED_FOR_GOOD);
    assert_string_equal(world.record.why_final, "a leak");
}

static void a_failure_outside_every_attempt_is_red_only_if_it_counts(void **state)
{
    (void)state;
    open_unit(NULL);
    const TestOutcome failure = {.result = RESULT_ERROR, .line = 1};
    verdict_fail_late(&world.record, NULL, "suite", 0, failure, false);
    assert_false(world.results.is_red);
    verdict_fail_late(&world.record, NULL, "suite", 0, failure, true);
    assert_true(world.results.is_red);
    assert_int_equal(world.results.late_failures, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pass_makes_up_for_a_failure),
        cmocka_unit_test(a_skip_makes_up_for_nothing),
        cmocka_unit_test(a_test_that_skips_itself_must_show_its_earlier_failure),
        cmocka_unit_test(the_settings_decide_which_failures_are_final),
        cmocka_unit_test(a_tools_finding_makes_a_failure_final_and_fails_nothing_itself),
        cmocka_unit_test(a_failure_outside_every_attempt_is_red_only_if_it_counts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
