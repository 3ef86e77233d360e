/* The tests of a program that are kept in a shared object. */
#include "cmocka_api.h"

void registered_by_program(void **state) /* test registered_by_program */
{
    assert_non_null(state);
}

int setup_for_program(void **state) /* fixture setup_for_program */
{
    return state == NULL;
}

static void in_exported_table(void **state) /* test in_exported_table */
{
    assert_non_null(state);
}

static void run_by_library(void **state) /* test run_by_library */
{
    assert_non_null(state);
}

void exported_helper(void **state)
{
    assert_non_null(state);
}

const struct CMUnitTest exported_table[1] = {cmocka_unit_test(in_exported_table)};

int run_library_tests(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(run_by_library)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
