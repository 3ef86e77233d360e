/* How attempts get their clean start, for each thing that can be known of a unit. */
#include "preload/supervisor/schedule/attempt_plan.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

static Settings settings;
static Situation situation;

static int set_up(void **state)
{
    (void)state;
    settings = (Settings){
        .attempts = 20, .criteria = CRITERIA_EVERY, .scope = SCOPE_SUITE, .shard = 1, .shard_count = 1};
    situation = (Situation){.settings = &settings, .has_supervisor = true, .can_restart = true};
    return 0;
}

static AttemptPlan expect(CleanStart start, const char *word)
{
    const AttemptPlan plan = plan_attempts(&situation);
    assert_int_equal(plan.start, start);
    assert_non_null(strstr(plan.reason, word));
    return plan;
}

static void each_obstacle_leads_to_the_next_dearer_start(void **state)
{
    (void)state;
    assert_int_equal(expect(CLEAN_START_IN_PLACE, "put back").first_self_start, 0);
    situation.in_place_obstacle = "a socket";
    assert_false(expect(CLEAN_START_NEW_COPY, "a socket").lacks_snapshot);
    situation.snapshot_obstacle = "a child";
    assert_true(expect(CLEAN_START_NEW_START, "a child").lacks_snapshot);
    situation.has_supervisor = false;
    expect(CLEAN_START_NONE, "none");
}

static void a_framework_that_forks_needs_one_copy_unless_it_is_sandboxed(void **state)
{
    (void)state;
    situation.traits.forks_tests = true;
    expect(CLEAN_START_SHARED_COPY, "process of its own");
    settings.sandbox = true;
    assert_int_equal(expect(CLEAN_START_NEW_COPY, "sandbox").first_self_start, 0);
}

static void no_attempt_starts_unasked_while_the_supervisor_has_work_between_them(void **state)
{
    (void)state;
    const Settings plain = settings;
    settings.delay = 1;
    assert_true(expect(CLEAN_START_NEW_COPY, "delay").first_self_start == NEVER_SELF_STARTS);
    settings = plain;
    settings.rolls_back_files = true;
    assert_true(expect(CLEAN_START_NEW_COPY, "files").first_self_start == NEVER_SELF_STARTS);
    settings = plain;
    settings.scope = SCOPE_PROCESS;
    assert_true(expect(CLEAN_START_NEW_COPY, "whole program").first_self_start == NEVER_SELF_STARTS);
    settings = plain;
    situation.may_read_input = true;
    assert_int_equal(plan_attempts(&situation).first_self_start, 1);
}

static void setups_are_kept_only_in_a_snapshot(void **state)
{
    (void)state;
    situation.traits.has_setups_to_keep = true;
    AttemptPlan plan = expect(CLEAN_START_NEW_COPY, "kept setups");
    assert_true(plan.awaits_setups && plan.setup_warning == NULL);
    situation.traits.has_threads = true;
    plan = expect(CLEAN_START_NEW_START, "threads");
    assert_true(!plan.awaits_setups && plan.setup_warning != NULL);
}

static void chaos_in_the_environment_needs_new_starts(void **state)
{
    (void)state;
    settings.chaos = CHAOS_ENV;
    assert_true(expect(CLEAN_START_NEW_START, "environment").restarts_at_once);
    situation.has_first_environment = true;
    assert_false(plan_attempts(&situation).restarts_at_once);
    situation.can_restart = false;
    assert_non_null(expect(CLEAN_START_IN_PLACE, "put back").chaos_warning);
}

static void a_long_hunt_of_the_whole_program_makes_whole_runs(void **state)
{
    (void)state;
    settings.scope = SCOPE_PROCESS;
    settings.attempts = 1000;
    assert_false(expect(CLEAN_START_NEW_START, "whole run").lacks_snapshot);
    situation.can_restart = false;
    expect(CLEAN_START_NEW_COPY, "whole program");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(each_obstacle_leads_to_the_next_dearer_start, set_up),
        cmocka_unit_test_setup(a_framework_that_forks_needs_one_copy_unless_it_is_sandboxed, set_up),
        cmocka_unit_test_setup(no_attempt_starts_unasked_while_the_supervisor_has_work_between_them, set_up),
        cmocka_unit_test_setup(setups_are_kept_only_in_a_snapshot, set_up),
        cmocka_unit_test_setup(chaos_in_the_environment_needs_new_starts, set_up),
        cmocka_unit_test_setup(a_long_hunt_of_the_whole_program_makes_whole_runs, set_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
