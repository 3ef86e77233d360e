/* An assertion in an unchecked teardown, which ends Check's whole runner. */
#include <check.h>

static void stop_service(void)
{
    ck_abort_msg("the service did not stop");
}

START_TEST(passes)
{
}
END_TEST

int main(void)
{
    Suite *suite = suite_create("service");
    TCase *core = tcase_create("core");
    tcase_add_unchecked_fixture(core, NULL, stop_service);
    tcase_add_test(core, passes);
    suite_add_tcase(suite, core);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    return srunner_ntests_failed(runner) != 0;
}
