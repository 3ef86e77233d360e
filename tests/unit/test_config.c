/* How the environment, sections and defaults combine. */
#include "tests/unit/policy_helpers.h"

static const char layered[] = "attempts = 1\ndelay = 1s\ntimeout = 9s\n"
                              "[cache/evicts_*]\nattempts = 3\n"
                              "[bin:test_x]\nattempts = 5\ndelay = 2s\nverbose = on\n"
                              "[cache/evicts_old]\nattempts = 7\ntimeout = none\n"
                              "[bin:test_y]\nserial = on\n";

static void each_key_comes_from_its_first_layer(UNUSED void **state)
{
    const Config *config = try_rules(layered, NO_VARIABLES);
    const Settings old = settings_for(config, "cache/evicts_old");
    assert_int_equal(old.attempts, 3);
    assert_int_equal(old.delay, 2 * SECONDS);
    assert_int_equal(old.timeout, 0);
    assert_false(old.serial);
    assert_int_equal(settings_for(config, "cache/put").attempts, 5);
    assert_int_equal(settings_for(config, "cache/put").timeout, 9 * SECONDS);
    assert_int_equal(
        settings_for(try_rules(layered, VARIABLES("REPEAT_ATTEMPTS=2")), "cache/evicts_old").attempts, 2);
    assert_int_equal(
        settings_for(try_rules(layered, VARIABLES("REPEAT_ATTEMPTS=")), "cache/evicts_old").attempts, 3);
}

static void a_program_gets_only_bin_sections(UNUSED void **state)
{
    const Config *config = try_rules("[*]\nattempts = 9\n[bin:test_*]\nscope = process\n", NO_VARIABLES);
    assert_int_equal(settings_for(config, NULL).attempts, 3);
    assert_int_equal(settings_for(config, NULL).scope, SCOPE_PROCESS);
}

static void criteria_and_until_are_one_choice(UNUSED void **state)
{
    static const char rules[] = "until = fail\n[a]\ncriteria = every\n[b]\ncriteria = some\n";
    const Config *config = try_rules(rules, NO_VARIABLES);
    assert_true(settings_for(config, "c/t").until_failure);
    assert_false(settings_for(config, "a/t").until_failure);
    assert_int_equal(settings_for(config, "b/t").criteria, CRITERIA_SOME);
    assert_int_equal(settings_for(try_rules(rules, VARIABLES("REPEAT_UNTIL=pass")), "a/t").criteria,
                     CRITERIA_SOME);
    assert_null(try_rules("[a]\nuntil = fail\ncriteria = some\n", NO_VARIABLES));
    assert_holds(&error, "criteria = some (rules.ini:3) contradicts until = fail (rules.ini:2)");
}

static void contradictions_are_found_at_load_where_they_can_be(UNUSED void **state)
{
    assert_null(try_rules("[never/runs]\ntimeout = 1s\n", VARIABLES("REPEAT_ISOLATION=none")));
    assert_holds(&error, "REPEAT_ISOLATION=none contradicts timeout = 1s (rules.ini:2)");

    const Config *config = try_rules("[a]\nmin_passes = 3\n[b]\nattempts = 2\n", NO_VARIABLES);
    assert_int_equal(settings_for(config, "a/t").min_passes, 3);
    Settings settings;
    assert_false(config_resolve(config, &(Subject){.id = "a/b"}, &settings, &error));
    assert_holds(&error, "min_passes = 3 (rules.ini:2) contradicts attempts = 2 (rules.ini:4)");
    assert_int_equal(settings.attempts, 2);
}

static void a_rule_lasts_through_its_last_day(UNUSED void **state)
{
    static const char rules[] =
        "[g/t]\nattempts = 9\nreason = races\nexpires = 2028-03-01\n[g]\nattempts = 4\n";
    now = 1835567999; /* 2028-03-01 23:59:59 UTC */
    const Settings before = settings_for(try_rules(rules, NO_VARIABLES), "g/t");
    assert_int_equal(before.attempts, 9);
    assert_string_equal(before.reason, "races");
    assert_int_equal(warnings.length, 0);

    now++;
    const Settings after = settings_for(try_rules(rules, NO_VARIABLES), "g/t");
    assert_int_equal(after.attempts, 4);
    assert_null(after.reason);
    assert_string_equal(warnings.bytes,
                        "rules.ini:4: the rule [g/t] expired on 2028-03-01 and no longer applies (races)\n");

    assert_int_equal(
        settings_for(try_rules("attempts = 9\nexpires = 2020-02-29", NO_VARIABLES), "g/t").attempts, 3);
    assert_holds(&warnings, "the defaults expired");
}

static void many_expired_rules_are_counted(UNUSED void **state)
{
    Text rules = {0};
    for (int i = 0; i < 25; i++)
        text_printf(&rules, "[t%d]\nexpires = 2020-01-01\n", i);
    assert_non_null(try_rules(rules.bytes, NO_VARIABLES));
    assert_holds(&warnings, "[t19] expired on 2020-01-01 and no longer applies\n5 more rules have expired\n");
}

static void source_files_are_needed_only_for_test_patterns(UNUSED void **state)
{
    assert_false(config_needs_files(try_rules(layered, VARIABLES("REPEAT_SKIP_FIXTURES=file:db.c"))));
    assert_true(config_needs_files(try_load(VARIABLES("REPEAT_EXCLUDE=file:x.c"))));
    assert_true(config_needs_files(try_rules("[a]\nonly = file:x.c", NO_VARIABLES)));
    const Config *config = try_rules("[file:x.c]\nattempts = 8", NO_VARIABLES);
    assert_true(config_needs_files(config));
    assert_int_equal(settings_for(config, "g/t").attempts, 8);
}

static void note(void *seen, const char *key, const char *value)
{
    text_printf(seen, "%s=%s ", key, value);
}

static void given_settings_are_listed_as_written(UNUSED void **state)
{
    Text seen = {0};
    config_each_given(try_rules(layered, VARIABLES("REPEAT_SCOPE=Test")), "test_x", note, &seen);
    assert_string_equal(seen.bytes, "attempts=5 scope=Test timeout=9s delay=2s config=rules.ini verbose=on ");
}

static void thousands_of_sections_each_find_their_test(UNUSED void **state)
{
    Text rules = {0};
    for (int i = 1; i <= 20000; i++)
        text_printf(&rules, "[=s/c/t[%d]]\nattempts = %d\n", i, i);
    const Config *config = try_rules(rules.bytes, NO_VARIABLES);
    for (int i = 1; i <= 20000; i++) {
        char id[32];
        snprintf(id, sizeof id, "s/c/t[%d]", i);
        assert_int_equal(settings_for(config, id).attempts, i);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_key_comes_from_its_first_layer),
        cmocka_unit_test(a_program_gets_only_bin_sections),
        cmocka_unit_test(criteria_and_until_are_one_choice),
        cmocka_unit_test(contradictions_are_found_at_load_where_they_can_be),
        cmocka_unit_test(a_rule_lasts_through_its_last_day),
        cmocka_unit_test(many_expired_rules_are_counted),
        cmocka_unit_test(source_files_are_needed_only_for_test_patterns),
        cmocka_unit_test(given_settings_are_listed_as_written),
        cmocka_unit_test(thousands_of_sections_each_find_their_test),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
