/* A flaky test whose assertion comes between malloc() and free(). Define WITH_ and the framework's word. */
#include <stdlib.h>

#define BODY(require)                                           \
    {                                                           \
        const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT"); \
        void *volatile block = malloc(100);                     \
        require(attempt != NULL && atoi(attempt) > 1);          \
        free(block);                                            \
    }

/* clang-format off */
#if defined WITH_cmocka
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <cmocka.h>
static void holds(void **state) BODY(assert_true)
int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(holds)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
#elif defined WITH_check
#include <check.h>
START_TEST(holds) BODY(ck_assert) END_TEST
int main(void)
{
    Suite *suite = suite_create("suite");
    TCase *core = tcase_create("core");
    tcase_add_test(core, holds);
    suite_add_tcase(suite, core);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures;
}
#elif defined WITH_cunit
#include <CUnit/Basic.h>
static void holds(void) BODY(CU_ASSERT_FATAL)
int main(void)
{
    CU_initialize_registry();
    CU_add_test(CU_add_suite("suite", NULL, NULL), "holds", holds);
    CU_basic_run_tests();
    const unsigned failures = CU_get_number_of_failures();
    CU_cleanup_registry();
    return failures > 0;
}
#elif defined WITH_glib
#include <glib.h>
static void holds(void) BODY(g_assert_true)
int main(int count, char **arguments)
{
    g_test_init(&count, &arguments, NULL);
    g_test_add_func("/suite/holds", holds);
    return g_test_run();
}
#elif defined WITH_unity
#include <unity.h>
void setUp(void) {}
void tearDown(void) {}
static void holds(void) BODY(TEST_ASSERT_TRUE)
int main(void)
{
    UNITY_BEGIN();
    RUN_TEST(holds);
    return UNITY_END();
}
#elif defined WITH_gtest
#include <gtest/gtest.h>
TEST(suite, holds) BODY(ASSERT_TRUE)
int main(int count, char **arguments)
{
    testing::InitGoogleTest(&count, arguments);
    return RUN_ALL_TESTS();
}
#endif
