/* The unchecked setup dies in attempt 1, without an assertion that would give its place away. */
#include <check.h>
#include <repeat.h>

static int is_open;

static void open_store(void)
{
    if (repeat_current_attempt() == 1)
        abort();
    is_open = 1;
}

START_TEST(reads)
{
    ck_assert(is_open);
}
END_TEST

int main(void)
{
    Suite *suite = suite_create("store");
    TCase *core = tcase_create("core");
    suite_add_tcase(suite, core);
    tcase_add_unchecked_fixture(core, open_store, NULL);
    tcase_add_test(core, reads);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    return srunner_ntests_failed(runner);
}
