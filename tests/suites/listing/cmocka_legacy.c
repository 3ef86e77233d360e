/* CMocka's legacy macros, in which fixtures have the same type as tests. */
#include "cmocka_api.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

__attribute__((noinline)) static void called_helper(void **state)
{
    assert_non_null(state);
}

static void plain(void **state) /* test plain */
{
    assert_non_null(state);
    called_helper(state);
}

static void very_plain(void **state) /* test very_plain */
{
    assert_non_null(state);
}

static void with_both(void **state) /* test with_both */
{
    assert_non_null(state);
}

static void in_group(void **state) /* test in_group */
{
    assert_non_null(state);
}

static void alone(void **state) /* test alone */
{
    assert_non_null(state);
}

static void set_up(void **state) /* fixture set_up */
{
    assert_non_null(state);
}

static void tear_down(void **state) /* fixture tear_down */
{
    assert_non_null(state);
}

static void group_up(void **state) /* fixture group_up */
{
    assert_non_null(state);
}

static void group_down(void **state) /* fixture group_down */
{
    assert_non_null(state);
}

int main(void)
{
    const UnitTest tests[] = {
        unit_test(plain),
        unit_test(very_plain),
        unit_test_setup_teardown(with_both, set_up, tear_down),
    };
    static const UnitTest group[] = {
        group_test_setup(group_up),
        unit_test(in_group),
        group_test_teardown(group_down),
    };
    return run_tests(tests) + run_group_tests(group) + run_test(alone);
}
