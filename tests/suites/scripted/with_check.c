/* Each case is tagged with its own name. Tests g and h expect SIGABRT and exit status 3. */
#include "script.h"

#include <check.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool is_loop[LETTER_COUNT];
static TCase *last_case;

START_TEST(inner_test)
{
    script_call("inner");
    ck_abort();
}
END_TEST

START_TEST(added_test)
{
    ck_assert(script_call("added") == DO_PASS);
}
END_TEST

static void nest(void)
{
    Suite *suite = suite_create("inner");
    TCase *tcase = tcase_create("core");
    tcase_add_test(tcase, inner_test);
    suite_add_tcase(suite, tcase);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_SILENT);
    srunner_free(runner);
}

static void obey(Request request, const char *name)
{
    if (request == DO_NEST)
        nest();
    if (request == DO_WAIT_AND_EXIT)
        check_waitpid_and_exit(check_fork());
    ck_assert_msg(request != DO_FAIL && request != DO_REFUSE, "%s was told to fail", name);
}

static void suite_setup(void)
{
    if (getenv("ADD_TEST") != NULL)
        tcase_add_test(last_case, added_test);
    obey(script_call("suite_setup"), "suite_setup");
}

static void suite_teardown(void)
{
    obey(script_call("suite_teardown"), "suite_teardown");
}

static void test_setup(void)
{
    obey(script_call("test_setup"), "test_setup");
}

static void test_teardown(void)
{
    obey(script_call("test_teardown"), "test_teardown");
}

static void early_setup(void)
{
    obey(script_call("early_setup"), "early_setup");
}

#define TEST(letter)                                                                      \
    START_TEST(letter)                                                                    \
    {                                                                                     \
        obey(script_call_test(#letter[0], is_loop[#letter[0] - 'a'] ? _i : -1), #letter); \
    }                                                                                     \
    END_TEST

TEST(a)
TEST(b)
TEST(c)
TEST(d)
TEST(e)
TEST(f)
TEST(g)
TEST(h)

static void add_test(TCase *tcase, ScriptTest test)
{
    const int end = test.copies > 0 ? test.copies : 1;
    is_loop[test.letter - 'a'] = test.copies > 0;
    switch (test.letter) {
    case 'a':
        tcase_add_loop_test(tcase, a, 0, end);
        break;
    case 'b':
        tcase_add_loop_test(tcase, b, 0, end);
        break;
    case 'c':
        tcase_add_loop_test(tcase, c, 0, end);
        break;
    case 'd':
        tcase_add_loop_test(tcase, d, 0, end);
        break;
    case 'e':
        tcase_add_loop_test(tcase, e, 0, end);
        break;
    case 'f':
        tcase_add_loop_test(tcase, f, 0, end);
        break;
    case 'g':
        tcase_add_test_raise_signal(tcase, g, SIGABRT);
        break;
    default:
        tcase_add_exit_test(tcase, h, 3);
    }
}

/* FIXTURES may also hold E, for a setup with no teardown that comes before suite_setup. */
static TCase *make_case(const ScriptCase *script)
{
    TCase *tcase = tcase_create(script->name);
#ifndef WITHOUT_TAGS
    tcase_set_tags(tcase, script->name);
#endif
    if (getenv("CK_DEFAULT_TIMEOUT") == NULL)
        tcase_set_timeout(tcase, 0);
    if (getenv("FIXTURES") != NULL && script_has('E'))
        tcase_add_unchecked_fixture(tcase, early_setup, NULL);
    tcase_add_unchecked_fixture(tcase, script_has('S') ? suite_setup : NULL,
                                script_has('T') ? suite_teardown : NULL);
    tcase_add_checked_fixture(tcase, script_has('s') ? test_setup : NULL,
                              script_has('t') ? test_teardown : NULL);
    for (size_t i = 0; i < script->test_count; i++)
        add_test(tcase, script->tests[i]);
    return tcase;
}

static void write_results(SRunner *runner, FILE *file)
{
    TestResult **results = srunner_results(runner);
    for (int i = 0; i < srunner_ntests_run(runner); i++)
        fprintf(file, "%s %s\n", tr_rtype(results[i]) == CK_PASS ? "passed" : "failed", tr_msg(results[i]));
    free(results);
    fclose(file);
}

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    const size_t count = script_begin(cases, "suite:a,b");
    char *results_path = realpath(".", NULL);
    SRunner *runner = srunner_create(NULL);
    Suite *suite = NULL;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || strcmp(cases[i].suite, cases[i - 1].suite) != 0)
            srunner_add_suite(runner, suite = suite_create(cases[i].suite));
        suite_add_tcase(suite, last_case = make_case(&cases[i]));
    }
    if (getenv("SET_TAP") != NULL)
        srunner_set_tap(runner, getenv("SET_TAP"));
    srunner_run_all(runner, getenv("SET_SUBUNIT") != NULL ? (enum print_output)(CK_ENV + 1) : CK_NORMAL);

    char path[BUFSIZ];
    snprintf(path, sizeof path, "%s/results", results_path);
    free(results_path);
    write_results(runner, fopen(path, "w"));
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return script_end(failures);
}
