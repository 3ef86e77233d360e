#include <CUnit/Basic.h>

static void trivial(void)
{
    CU_ASSERT_EQUAL(1 + 1, 2);
}

int main(void)
{
    CU_initialize_registry();
    CU_add_test(CU_add_suite("suite", NULL, NULL), "trivial", trivial);
    CU_basic_run_tests();
    const unsigned failures = CU_get_number_of_failures();
    CU_cleanup_registry();
    return failures != 0;
}
