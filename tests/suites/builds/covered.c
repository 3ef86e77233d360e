/* Forked tests write their coverage counts before their attempt has a verdict. With an argument: no tests. */
#include <check.h>
#include <stdlib.h>
#include <unistd.h>

static void earlier(void)
{
}

static void steady(void)
{
}

static void give_up(void)
{
}

static void neighbour(void)
{
}

START_TEST(of_first_suite)
{
    earlier();
}
END_TEST

START_TEST(passes)
{
    steady();
}
END_TEST

/* With MEET set, the first attempt waits while another program adds to the same counts. */
START_TEST(fails_once)
{
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    if (attempt == NULL || attempt[0] != '1')
        return;
    give_up();
    if (getenv("MEET") != NULL && write(STDOUT_FILENO, "waiting\n", sizeof "waiting") > 0) {
        while (access("answer", F_OK) != 0)
            usleep(1000);
    }
    exit(1);
}
END_TEST

static TCase *add_suite(SRunner *runner, const char *name)
{
    Suite *suite = suite_create(name);
    TCase *tests = tcase_create("core");
    tcase_set_timeout(tests, 0);
    suite_add_tcase(suite, tests);
    srunner_add_suite(runner, suite);
    return tests;
}

int main(int count, char **arguments)
{
    (void)arguments;
    if (count > 1) {
        neighbour();
        steady();
        return 0;
    }
    SRunner *runner = srunner_create(NULL);
    tcase_add_test(add_suite(runner, "first"), of_first_suite);
    TCase *tests = add_suite(runner, "second");
    tcase_add_test(tests, passes);
    tcase_add_test(tests, fails_once);
    srunner_run_all(runner, CK_SILENT);
    return srunner_ntests_failed(runner);
}
