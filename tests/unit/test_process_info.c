/* The order of processes by age. */
#include "preload/linux/process_info.h"
#include "tests/unit/policy_helpers.h"

static void assert_order(Birth older, Birth younger)
{
    assert_true(birth_is_before(older, younger));
    assert_false(birth_is_before(younger, older));
}

static void the_clock_decides_and_the_id_breaks_ties(UNUSED void **state)
{
    assert_order((Birth){0}, (Birth){5, 32767});
    assert_order((Birth){5, 900}, (Birth){6, 400});
    assert_order((Birth){5, 400}, (Birth){5, 900});
}

static void ids_may_wrap_around_within_one_tick(UNUSED void **state)
{
    assert_order((Birth){5, 32766}, (Birth){5, 302});
    assert_order((Birth){5, 4194303}, (Birth){5, 300});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_clock_decides_and_the_id_breaks_ties),
        cmocka_unit_test(ids_may_wrap_around_within_one_tick),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
