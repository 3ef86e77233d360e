/* FORMATS may name tap, xml, log and subunit. Runner N, from 0, then writes tap.N, xml.N and log.N. */
#include "steps.h"

#include <check.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool forks;
static bool is_loop[STEP_COUNT];
static bool is_checked[STEP_COUNT];

static void step(const char *name)
{
    if (steps_call(name) == DO_FAIL)
        ck_abort_msg("%s", steps_message());
}

static void test_step(int number, int index)
{
    char name[32];
    snprintf(name, sizeof name, is_loop[number] ? "t%d[%d]" : "t%d", number, index);
    steps_set_child(forks);
    step(name);
}

static void fixture_step(const char *name, int number)
{
    steps_set_child(forks && is_checked[number]);
    step(name);
}

#define DEFINE(number)                  \
    START_TEST(t##number)               \
    {                                   \
        test_step(number, _i);          \
    }                                   \
    END_TEST                            \
    static void setup##number(void)     \
    {                                   \
        fixture_step(__func__, number); \
    }                                   \
    static void teardown##number(void)  \
    {                                   \
        fixture_step(__func__, number); \
    }
#define TEST(number) &t##number##_ttest,
#define SETUP(number) setup##number,
#define TEARDOWN(number) teardown##number,

EACH_NUMBER(DEFINE)

static const TTest *const tests[] = {EACH_NUMBER(TEST)};
static const SFun setups[] = {EACH_NUMBER(SETUP)};
static const SFun teardowns[] = {EACH_NUMBER(TEARDOWN)};

static void add_fixtures(TCase *tcase, const Word *word)
{
    const SFun setup = word->first >= 0 ? setups[word->first] : NULL;
    const SFun teardown = word->second >= 0 ? teardowns[word->second] : NULL;
    if (steps_word_is(word, "outer")) {
        tcase_add_unchecked_fixture(tcase, setup, teardown);
        return;
    }
    if (setup != NULL)
        is_checked[word->first] = true;
    if (teardown != NULL)
        is_checked[word->second] = true;
    tcase_add_checked_fixture(tcase, setup, teardown);
}

static bool wants(const char *format)
{
    const char *formats = getenv("FORMATS");
    return formats != NULL && strstr(formats, format) != NULL;
}

static void list_results(SRunner *runner)
{
    static const char *const types[] = {[CK_PASS] = "passed", [CK_FAILURE] = "failure", [CK_ERROR] = "error"};
    TestResult **results = srunner_results(runner);
    for (int i = 0; i < srunner_ntests_run(runner); i++)
        steps_result("%s %s %s\n", tr_tcname(results[i]), types[tr_rtype(results[i])], tr_msg(results[i]));
    free(results);
}

static int run(SRunner *runner, int number)
{
    char tap[16];
    char xml[16];
    char log[16];
    snprintf(tap, sizeof tap, "tap.%d", number);
    snprintf(xml, sizeof xml, "xml.%d", number);
    snprintf(log, sizeof log, "log.%d", number);
    if (wants("tap"))
        srunner_set_tap(runner, tap);
    if (wants("xml"))
        srunner_set_xml(runner, xml);
    if (wants("log"))
        srunner_set_log(runner, log);
    forks = srunner_fork_status(runner) == CK_FORK;
    /* CK_SUBUNIT, which some builds leave out of the header. */
    srunner_run_all(runner, wants("subunit") ? (enum print_output)(CK_ENV + 1) : CK_NORMAL);

    list_results(runner);
    const int failures = srunner_ntests_failed(runner);
    steps_result("returned %d\n", failures);
    srunner_free(runner);
    return failures;
}

int main(void)
{
    steps_begin();
    SRunner *runner = srunner_create(NULL);
    Suite *suite = NULL;
    TCase *tcase = NULL;
    int failures = 0;
    int runs = 0;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite")) {
            srunner_add_suite(runner, suite = suite_create(word.name));
        } else if (steps_word_is(&word, "case")) {
            suite_add_tcase(suite, tcase = tcase_create(word.name));
        } else if (steps_word_is(&word, "outer") || steps_word_is(&word, "inner")) {
            add_fixtures(tcase, &word);
        } else if (steps_word_is(&word, "test")) {
            is_loop[word.first] = word.second > 0;
            tcase_add_loop_test(tcase, tests[word.first], 0, word.second > 0 ? word.second : 1);
        } else if (steps_word_is(&word, "run")) {
            failures += run(runner, runs++);
            runner = srunner_create(NULL);
        }
    }
    srunner_free(runner);
    return steps_end(failures);
}
