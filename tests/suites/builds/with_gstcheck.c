#include "../scripted/script.h"

#include <gst/check/gstcheck.h>

static void test_setup(void)
{
    fail_unless(script_call("test_setup") == DO_PASS);
}

GST_START_TEST(a)
{
    fail_unless(script_call("a") == DO_PASS, "a was told to fail");
}
GST_END_TEST

GST_START_TEST(b)
{
    fail_unless(script_call("b") == DO_PASS, "b was told to fail");
}
GST_END_TEST

int main(int count, char **arguments)
{
    static ScriptCase cases[MOST_CASES];
    script_begin(cases, "suite:a,b");
    gst_check_init(&count, &arguments);
    Suite *suite = suite_create("suite");
    TCase *tcase = tcase_create("core");
    tcase_add_checked_fixture(tcase, test_setup, NULL);
    tcase_add_test(tcase, a);
    tcase_add_test(tcase, b);
    suite_add_tcase(suite, tcase);
    return script_end(gst_check_run_suite(suite, "suite", __FILE__));
}
