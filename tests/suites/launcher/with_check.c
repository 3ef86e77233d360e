#include "script.h"

#include <check.h>

START_TEST(steady)
{
    count_call("steady.calls");
}
END_TEST

START_TEST(flaky)
{
    ck_assert(flaky_passes());
}
END_TEST

int main(void)
{
    Suite *suite = suite_create("cache");
    TCase *core = tcase_create("core");
    tcase_add_test(core, steady);
    tcase_add_test(core, flaky);
    suite_add_tcase(suite, core);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed;
}
