#include <check.h>

START_TEST(trivial)
{
    ck_assert_int_eq(1 + 1, 2);
}
END_TEST

int main(void)
{
    Suite *suite = suite_create("suite");
    TCase *tcase = tcase_create("core");
    tcase_add_test(tcase, trivial);
    suite_add_tcase(suite, tcase);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures;
}
