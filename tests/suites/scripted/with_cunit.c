/* CUnit has no cases, and a test cannot skip itself. RUNNER is `basic` or `automated`. */
#include "script.h"

#include <CUnit/Automated.h>
#include <CUnit/Basic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void obey(Request request, const char *name, bool is_fatal)
{
    char message[64];
    snprintf(message, sizeof message, "%s was told to fail", name);
    CU_assertImplementation(request != DO_FAIL && request != DO_REFUSE, __LINE__, message, __FILE__, "",
                            is_fatal);
}

static int obey_in_suite(Request request)
{
    return request == DO_FAIL || request == DO_REFUSE;
}

static int suite_setup(void)
{
    return obey_in_suite(script_call("suite_setup"));
}

static int suite_teardown(void)
{
    return obey_in_suite(script_call("suite_teardown"));
}

static void test_setup(void)
{
    obey(script_call("test_setup"), "test_setup", false);
}

static void test_teardown(void)
{
    obey(script_call("test_teardown"), "test_teardown", false);
}

/* Copies of a test are told apart by the number that follows their name's letter. */
static int copy_index(void)
{
    const char *name = CU_get_current_test()->pName;
    return name[1] != '\0' ? (int)strtol(name + 1, NULL, 10) : -1;
}

#define TEST(letter)                                                     \
    static void letter(void)                                             \
    {                                                                    \
        obey(script_call_test(#letter[0], copy_index()), #letter, true); \
    }

TEST(a)
TEST(b)
TEST(c)
TEST(d)
TEST(e)
TEST(f)
TEST(g)
TEST(h)

static void add_tests(CU_pSuite suite, const ScriptCase *tcase)
{
    static const CU_TestFunc letters[LETTER_COUNT] = {a, b, c, d, e, f, g, h};
    for (const ScriptTest *test = tcase->tests; test < tcase->tests + tcase->test_count; test++) {
        for (int copy = 0; copy == 0 || copy < test->copies; copy++) {
            char name[16];
            snprintf(name, sizeof name, test->copies > 0 ? "%c%d" : "%c", test->letter, copy);
            CU_add_test(suite, name, letters[test->letter - 'a']);
        }
    }
}

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    const size_t case_count = script_begin(cases, "suite:a,b");
    CU_initialize_registry();
    CU_pSuite suite = NULL;
    for (size_t i = 0; i < case_count; i++) {
        if (i == 0 || strcmp(cases[i].suite, cases[i - 1].suite) != 0)
            suite = CU_add_suite_with_setup_and_teardown(
                cases[i].suite, script_has('S') ? suite_setup : NULL, script_has('T') ? suite_teardown : NULL,
                script_has('s') ? test_setup : NULL, script_has('t') ? test_teardown : NULL);
        add_tests(suite, &cases[i]);
    }
    CU_basic_set_mode(CU_BRM_VERBOSE);
    const char *runner = getenv("RUNNER");
    if (runner != NULL && strcmp(runner, "automated") == 0)
        CU_automated_run_tests();
    else
        CU_basic_run_tests();
    const unsigned failures = CU_get_number_of_tests_failed() + CU_get_number_of_suites_failed();
    CU_cleanup_registry();
    return script_end((int)failures);
}
