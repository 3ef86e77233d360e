/* Check's ways to add tests and fixtures. Comments mark what is registered; the rest are decoys. */
#ifdef GSTREAMER
#include <glib.h>

#include <gst/check/internal-check.h>
#else
#include <check.h>
#endif

#include <signal.h>
#include <stdlib.h>

static volatile int calls;
void (*volatile hook)(void);

__attribute__((noinline)) static void called_helper(int value)
{
    ck_assert_int_ge(value, 0);
}

static void signal_handler(int number)
{
    calls += number;
}

START_TEST(plain) /* test plain */
{
    called_helper(_i);
}
END_TEST

START_TEST(looped) /* test looped */
{
    ck_assert_int_ge(_i, 0);
}
END_TEST

START_TEST(raises) /* test raises */
{
    raise(SIGUSR1);
}
END_TEST

START_TEST(exits) /* test exits */
{
    exit(3);
}
END_TEST

START_TEST(looped_raises) /* test looped_raises */
{
    raise(SIGUSR2);
}
END_TEST

START_TEST(looped_exits) /* test looped_exits */
{
    exit(4);
}
END_TEST

START_TEST(wrapped_one) /* test wrapped_one */
{
    ck_assert_int_ge(_i, 0);
}
END_TEST

START_TEST(wrapped_two) /* test wrapped_two */
{
    ck_assert_int_ge(_i, 0);
}
END_TEST

START_TEST(wrapped_three) /* test wrapped_three */
{
    ck_assert_int_ge(_i, 0);
}
END_TEST

START_TEST(never_registered)
{
    ck_assert_int_ge(_i, 0);
}
END_TEST

static void checked_setup(void) /* fixture checked_setup */
{
    calls++;
}

static void checked_teardown(void) /* fixture checked_teardown */
{
    calls++;
}

static void unchecked_setup(void) /* fixture unchecked_setup */
{
    calls++;
}

static void unchecked_teardown(void) /* fixture unchecked_teardown */
{
    calls++;
}

static void wrapped_setup(void) /* fixture wrapped_setup */
{
    calls++;
}

static void wrapped_teardown(void) /* fixture wrapped_teardown */
{
    calls++;
}

static void at_exit(void)
{
    calls++;
}

static void hook_of_main(void)
{
    calls++;
}

/* Projects wrap Check like this to list their tests in arrays, whichever release they have. */
#if CHECK_MINOR_VERSION < 13
typedef struct {
    TFun function;
    const char *name;
} Entry;
#define ENTRY(test) \
    {               \
        test, #test \
    }
#define ADD_ENTRY(tcase, entry) _tcase_add_test(tcase, (entry).function, (entry).name, 0, 0, 0, 1)
#else
typedef const TTest *Entry;
#define ENTRY(test) test
#define ADD_ENTRY(tcase, entry) tcase_add_test(tcase, entry)
#endif

__attribute__((noinline)) Suite *suite_of(const char *name, const Entry *entries, int count, SFun setup,
                                          SFun teardown)
{
    Suite *suite = suite_create(name);
    TCase *tcase = tcase_create(name);
    tcase_add_checked_fixture(tcase, setup, teardown);
    for (int i = 0; i < count; i++)
        ADD_ENTRY(tcase, entries[i]);
    suite_add_tcase(suite, tcase);
    return suite;
}

__attribute__((noinline)) static Suite *wrapped_suite(void)
{
    const Entry entries[] = {ENTRY(wrapped_one), ENTRY(wrapped_two), ENTRY(wrapped_three)};
    return suite_of("wrapped", entries, 3, wrapped_setup, wrapped_teardown);
}

__attribute__((noinline)) static Suite *direct_suite(void)
{
    Suite *suite = suite_create("direct");
    TCase *first = tcase_create("first");
    TCase *second = tcase_create("second");
    atexit(at_exit);
    signal(SIGHUP, signal_handler);
    tcase_add_checked_fixture(first, checked_setup, checked_teardown);
    tcase_add_unchecked_fixture(first, unchecked_setup, NULL);
    tcase_add_checked_fixture(second, checked_setup, NULL);
    tcase_add_unchecked_fixture(second, NULL, unchecked_teardown);
    tcase_add_test(first, plain);
    tcase_add_loop_test(first, looped, 0, 5);
    tcase_add_test_raise_signal(first, raises, SIGUSR1);
    tcase_add_exit_test(first, exits, 3);
    tcase_add_test(second, plain);
    tcase_add_loop_test_raise_signal(second, looped_raises, SIGUSR2, 0, 2);
    tcase_add_loop_exit_test(second, looped_exits, 4, 0, 2);
    suite_add_tcase(suite, first);
    suite_add_tcase(suite, second);
    return suite;
}

int main(void)
{
    hook = hook_of_main;
    SRunner *runner = srunner_create(direct_suite());
    srunner_add_suite(runner, wrapped_suite());
    srunner_run_all(runner, CK_NORMAL);
    const int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed != 0;
}
