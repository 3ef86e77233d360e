/* Fixtures that a fixture registers, and a test and a setup whose children fail an assertion on purpose. */
#include "repeat.h"

#include <check.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static TCase *first;
static TCase *second;

static void late_setup(void)
{
    puts("late setup");
    fflush(stdout);
}

static void late_teardown(void)
{
    puts("late teardown");
    fflush(stdout);
    ck_assert(getenv("TEARDOWN_FAILS") == NULL);
}

static void registers_more(void)
{
    tcase_add_unchecked_fixture(first, NULL, late_teardown);
    tcase_add_unchecked_fixture(second, late_setup, NULL);
}

static void let_a_child_fail(void)
{
    if (fork() == 0)
        ck_abort();
    int status = 0;
    wait(&status);
    ck_assert_int_ne(status, 0);
}

START_TEST(passes)
{
}
END_TEST

START_TEST(child_dies)
{
    ck_assert(getenv("FLAKE") == NULL || repeat_current_attempt() > 1);
    let_a_child_fail();
    if (getenv("EXITS") != NULL)
        exit(0);
}
END_TEST

int main(void)
{
    Suite *suite = suite_create("suite");
    first = tcase_create("first");
    second = tcase_create("second");
    tcase_add_unchecked_fixture(first, registers_more, NULL);
    if (getenv("IN_SETUP") != NULL)
        tcase_add_checked_fixture(first, let_a_child_fail, NULL);
    tcase_add_test(first, passes);
    tcase_add_test(second, child_dies);
    suite_add_tcase(suite, first);
    suite_add_tcase(suite, second);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    return srunner_ntests_failed(runner) != 0;
}
