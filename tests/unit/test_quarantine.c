/* The rule key `quarantine`, and the variable that turns it off. */
#include "tests/unit/policy_helpers.h"

static const char rules[] = "[net/fast]\nquarantine = no\n"
                            "[net/*]\nreason = slow\n"
                            "[net]\nquarantine = yes\nreason = needs a server\nexpires = 2026-01-01\n";

static void it_leaves_out_the_sections_tests_with_that_sections_reason(UNUSED void **state)
{
    const Config *config = try_rules(rules, NO_VARIABLES);
    assert_int_equal(settings_for(config, "net/get").quarantine, QUARANTINE_LEAVES_OUT);
    assert_string_equal(settings_for(config, "net/get").reason, "needs a server");
    assert_int_equal(settings_for(config, "net/fast").quarantine, QUARANTINE_NONE);
    assert_int_equal(settings_for(config, "disk/get").quarantine, QUARANTINE_NONE);
    assert_int_equal(settings_for(config, NULL).quarantine, QUARANTINE_NONE);
}

static void the_variable_can_only_turn_it_off(UNUSED void **state)
{
    assert_int_equal(settings_for(try_rules(rules, VARIABLES("REPEAT_QUARANTINE=no")), "net/get").quarantine,
                     QUARANTINE_NONE);
    const Config *config = try_rules(rules, VARIABLES("REPEAT_QUARANTINE=yes"));
    assert_int_equal(settings_for(config, "net/get").quarantine, QUARANTINE_LEAVES_OUT);
    assert_int_equal(settings_for(config, "disk/get").quarantine, QUARANTINE_NONE);
}

static void it_expires(UNUSED void **state)
{
    const time_t day = 86400;
    now += day;
    assert_int_equal(settings_for(try_rules(rules, NO_VARIABLES), "net/get").quarantine, QUARANTINE_NONE);
    assert_holds(&warnings, "[net] expired on 2026-01-01");
    now -= day;
}

static void it_needs_a_section_and_a_reason(UNUSED void **state)
{
    assert_null(try_rules("reason = all\nquarantine = yes\n", NO_VARIABLES));
    assert_holds(&error, "rules.ini:2: quarantine belongs in a section");
    assert_null(try_rules("reason = all\n[a]\nquarantine = yes\nreason =\n[b]\nreason = x\n", NO_VARIABLES));
    assert_holds(&error, "rules.ini:3: quarantine needs a reason");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_leaves_out_the_sections_tests_with_that_sections_reason),
        cmocka_unit_test(the_variable_can_only_turn_it_off),
        cmocka_unit_test(it_expires),
        cmocka_unit_test(it_needs_a_section_and_a_reason),
    };
    return cmocka_run_group_tests_name("quarantine", tests, enter_scratch, leave_scratch);
}
