/* The ways to register a CUnit test. Comments mark what list must find. */
#include <CUnit/Basic.h>

static int sink;

static int init(void) /* fixture init */
{
    return sink < 0;
}

static int clean(void) /* fixture clean */
{
    return sink < -1;
}

static void set_up(void) /* fixture set_up */
{
    sink++;
}

static void added(void) /* test added */
{
    CU_ASSERT(sink >= 0);
}

static void added_by_macro(void) /* test added_by_macro */
{
    CU_ASSERT(sink >= -1);
}

static int table_init(void) /* fixture table_init */
{
    return sink < -2;
}

static void table_set_up(void) /* fixture table_set_up */
{
    sink += 2;
}

static void table_tear_down(void) /* fixture table_tear_down */
{
    sink -= 2;
}

static void first_row(void) /* test first_row */
{
    CU_ASSERT(sink >= -2);
}

static void second_row(void) /* test second_row */
{
    CU_ASSERT(sink >= -3);
}

static void helped_set_up(void) /* fixture helped_set_up */
{
    sink += 3;
}

static void helped(void) /* test helped */
{
    CU_ASSERT(sink >= -4);
}

__attribute__((noinline)) void add_suite_of_one(CU_TestFunc test, CU_SetUpFunc before)
{
    CU_add_test(CU_add_suite_with_setup_and_teardown("helper", NULL, NULL, before, NULL), "only", test);
}

static CU_TestInfo rows[] = {{"first", first_row}, {"second", second_row}, CU_TEST_INFO_NULL};
static CU_SuiteInfo suites[] = {{"table", table_init, NULL, table_set_up, table_tear_down, rows},
                                CU_SUITE_INFO_NULL};

int main(void)
{
    CU_initialize_registry();
    CU_pSuite suite = CU_add_suite_with_setup_and_teardown("calls", init, clean, set_up, NULL);
    CU_add_test(suite, "by a call", added);
    CU_ADD_TEST(suite, added_by_macro);
    CU_register_suites(suites);
    add_suite_of_one(helped, helped_set_up);
    CU_basic_run_tests();
    CU_cleanup_registry();
    return (int)CU_get_error();
}
