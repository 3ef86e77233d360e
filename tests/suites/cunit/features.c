/*
 * A CUnit program whose test `second/flaky` fails the first time that it is called in a folder. ENTRY names
 * the run function, and WITH lists what else it has.
 */
#include "../outside.h"

#include <CUnit/Automated.h>
#include <CUnit/Basic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static CU_pSuite second;
static CU_pTest dormant;

static int has(const char *word)
{
    const char *words = getenv("WITH");
    return words != NULL && strstr(words, word) != NULL;
}

static int is_entry(const char *word)
{
    const char *entry = getenv("ENTRY");
    return entry != NULL && strcmp(entry, word) == 0;
}

static int is_first_call(const char *name)
{
    return has(name) && outside_append(name, ".") == 1;
}

static void knows_itself(void)
{
    CU_ASSERT(CU_get_current_test()->pTestFunc == knows_itself);
    CU_ASSERT(CU_get_current_suite()->pSetUpFunc == NULL);
    CU_ASSERT(CU_is_test_running());
    printf("[%s after %u tests]", CU_get_current_test()->pName, CU_get_number_of_tests_run());
}

static void broken(void)
{
    CU_ASSERT_EQUAL(1, 2);
    CU_FAIL_FATAL("broken for good");
    CU_FAIL("not reached");
}

static void flaky(void)
{
    const int fails = is_first_call("flake");
    CU_ASSERT_FALSE(fails);
    if (fails && has("exit"))
        exit(0);
    CU_ASSERT_FATAL(!fails);
}

static void late(void)
{
    CU_ASSERT_FALSE(is_first_call("late"));
}

static void fails_in_a_child(void)
{
    if (fork() == 0) {
        CU_FAIL("only the child counts this");
        _exit(0);
    }
    CU_ASSERT(wait(NULL) > 0);
}

static int initialize(void)
{
    if (dormant != NULL && has("late"))
        CU_set_test_active(dormant, CU_TRUE);
    return 0;
}

static int count(CU_pFailureRecord failure)
{
    return failure != NULL ? 1 + count(failure->pNext) : 0;
}

static void on_suite_start(const CU_pSuite suite)
{
    printf("start %s\n", suite->pName);
}

static void on_test_complete(const CU_pTest test, const CU_pSuite suite, const CU_pFailureRecord failure)
{
    printf("\ntest %s/%s %d\n", suite->pName, test->pName, count(failure));
}

static void on_suite_complete(const CU_pSuite suite, const CU_pFailureRecord failure)
{
    printf("suite %s %d\n", suite->pName, count(failure));
}

static CU_pTest add_tests(void)
{
    CU_pSuite first = CU_add_suite("first", NULL, NULL);
    CU_ADD_TEST(first, knows_itself);
    CU_ADD_TEST(first, fails_in_a_child);
    if (has("broken"))
        CU_ADD_TEST(first, broken);
    second = CU_add_suite("second", initialize, NULL);
    CU_add_test(second, "before", knows_itself);
    CU_pTest test = CU_ADD_TEST(second, flaky);
    if (has("inactive")) {
        dormant = CU_ADD_TEST(second, late);
        CU_set_test_active(dormant, CU_FALSE);
        CU_set_suite_active(CU_add_suite("unused", NULL, NULL), CU_FALSE);
        CU_set_fail_on_inactive(has("strict"));
    }
    CU_add_test(second, "after", knows_itself);
    CU_add_suite("empty", NULL, NULL);
    if (has("last"))
        CU_ADD_TEST(CU_add_suite("last", NULL, NULL), broken);
    return test;
}

int main(void)
{
    CU_initialize_registry();
    CU_pTest test = add_tests();
    if (has("stops"))
        CU_set_error_action(CUEA_FAIL);
    CU_set_suite_start_handler(on_suite_start);
    CU_set_test_complete_handler(on_test_complete);
    CU_set_suite_complete_handler(on_suite_complete);
    if (is_entry("automated"))
        CU_automated_run_tests();
    else if (is_entry("suite"))
        CU_basic_run_suite(second);
    else if (is_entry("test"))
        CU_basic_run_test(second, test);
    else
        CU_run_all_tests();

    const CU_RunSummary *summary = CU_get_run_summary();
    printf("\nsuites %u %u, tests %u %u %u, assertions %u %u, records %u %d, error %d, handler %d\n",
           summary->nSuitesRun, summary->nSuitesFailed, summary->nTestsRun, summary->nTestsFailed,
           summary->nTestsInactive, summary->nAsserts, summary->nAssertsFailed, summary->nFailureRecords,
           count(CU_get_failure_list()), CU_get_error(), CU_get_suite_start_handler() == on_suite_start);
    const int failures = (int)summary->nTestsFailed;
    CU_cleanup_registry();
    return has("careless") ? (int)CU_get_error() : failures;
}
