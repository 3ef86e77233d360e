/*
 * CMocka's macros, with arrays on the stack and static. Comments mark what is registered; the rest are
 * decoys. Most bodies are the same on purpose, so that optimisers fold them.
 */
#include "cmocka_api.h"

__attribute__((noinline)) static void called_helper(void **state)
{
    assert_non_null(state);
}

static void passed_helper(void **state)
{
    assert_non_null(state);
}

void never_registered(void **state)
{
    assert_non_null(state);
}

__attribute__((noinline)) static int called_setup(void **state)
{
    return puts(*state == NULL ? "empty" : "full") < 0;
}

__attribute__((noinline)) void run_step(const char *name, void (*step)(void **), void **state)
{
    puts(name);
    step(state);
}

static void at_exit(void)
{
    puts("done");
}

static void plain(void **state) /* test plain */
{
    assert_non_null(state);
    called_helper(state);
    assert_int_equal(called_setup(state), 0);
}

static void passes_a_helper(void **state) /* test passes_a_helper */
{
    assert_non_null(state);
    run_step("passed_helper", passed_helper, state);
}

static void with_setup(void **state) /* test with_setup */
{
    assert_non_null(state);
}

static void with_teardown(void **state) /* test with_teardown */
{
    assert_non_null(state);
}

static void with_both(void **state) /* test with_both */
{
    assert_non_null(state);
}

static void with_state(void **state) /* test with_state */
{
    assert_non_null(state);
}

static void with_everything(void **state) /* test with_everything */
{
    assert_non_null(state);
}

static void in_static_array(void **state) /* test in_static_array */
{
    assert_non_null(state);
}

static void in_two_groups(void **state) /* test in_two_groups */
{
    assert_non_null(state);
}

static void also_called(void **state) /* test also_called */
{
    assert_non_null(state);
}

static void calls_a_test(void **state) /* test calls_a_test */
{
    assert_non_null(state);
    also_called(state);
}

static void renamed_in_static_array(void **state) /* test renamed_in_static_array */
{
    assert_non_null(state);
}

static int setup_only(void **state) /* fixture setup_only */
{
    return state == NULL;
}

static int teardown_only(void **state) /* fixture teardown_only */
{
    return state == NULL;
}

static int both_setup(void **state) /* fixture both_setup */
{
    return state == NULL;
}

static int both_teardown(void **state) /* fixture both_teardown */
{
    return state == NULL;
}

static int state_setup(void **state) /* fixture state_setup */
{
    return state == NULL;
}

static int state_teardown(void **state) /* fixture state_teardown */
{
    return state == NULL;
}

static int static_setup(void **state) /* fixture static_setup */
{
    return state == NULL;
}

static int group_setup(void **state) /* fixture group_setup */
{
    return state == NULL;
}

static int group_teardown(void **state) /* fixture group_teardown */
{
    return state == NULL;
}

static const struct CMUnitTest static_tests[] = {
    cmocka_unit_test_setup(in_static_array, static_setup),
    cmocka_unit_test(in_two_groups),
    {"a name in words", renamed_in_static_array, NULL, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

int main(void)
{
    int states[3] = {0};
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(plain),
        cmocka_unit_test(passes_a_helper),
        cmocka_unit_test_setup(with_setup, setup_only),
        cmocka_unit_test_teardown(with_teardown, teardown_only),
        cmocka_unit_test_setup_teardown(with_both, both_setup, both_teardown),
        cmocka_unit_test_prestate(with_state, &states[0]),
        cmocka_unit_test_prestate(with_state, &states[1]),
        cmocka_unit_test_prestate_setup_teardown(with_everything, state_setup, state_teardown, &states[2]),
        cmocka_unit_test(in_two_groups),
    };
    const struct CMUnitTest constant_tests[] = {cmocka_unit_test(also_called),
                                                cmocka_unit_test(calls_a_test)};
    atexit(at_exit);
    int failed = cmocka_run_group_tests(tests, group_setup, group_teardown);
    failed += cmocka_run_group_tests_name("static", static_tests, NULL, NULL);
    return failed + cmocka_run_group_tests(constant_tests, NULL, NULL);
}
