/* CUnit has no cases and no loops. With FORMATS=xml, runner N, from 0, writes xml.N-Results.xml. */
#include "steps.h"

#include <CUnit/Automated.h>
#include <CUnit/Basic.h>
#include <stdio.h>
#include <stdlib.h>

/* A fatal assertion works only in the test itself. */
static void step(const char *name, bool is_fatal)
{
    if (steps_call(name) == DO_FAIL)
        CU_assertImplementation(false, __LINE__, steps_message(), __FILE__, "", is_fatal);
}

#define DEFINE(number)                                   \
    static void t##number(void)                          \
    {                                                    \
        step(__func__, true);                            \
    }                                                    \
    static int setup##number(void)                       \
    {                                                    \
        return fixture_step(__func__, is_inner[number]); \
    }                                                    \
    static int teardown##number(void)                    \
    {                                                    \
        return fixture_step(__func__, is_inner[number]); \
    }
#define TEST(number) {"t" #number, t##number},
#define SETUP(number) setup##number,
#define TEARDOWN(number) teardown##number,

static bool is_inner[STEP_COUNT];

static int fixture_step(const char *name, bool is_of_test)
{
    if (!is_of_test)
        return steps_call(name) == DO_FAIL;
    step(name, false);
    return 0;
}

EACH_NUMBER(DEFINE)

static const CU_TestInfo tests[] = {EACH_NUMBER(TEST)};
static const CU_InitializeFunc setups[] = {EACH_NUMBER(SETUP)};
static const CU_CleanupFunc teardowns[] = {EACH_NUMBER(TEARDOWN)};

/* One function serves as either kind of fixture, so that its name is that of its step. */
static void add_fixtures(CU_pSuite suite, const Word *word)
{
    const CU_InitializeFunc setup = word->first >= 0 ? setups[word->first] : NULL;
    const CU_CleanupFunc teardown = word->second >= 0 ? teardowns[word->second] : NULL;
    if (steps_word_is(word, "outer")) {
        suite->pInitializeFunc = setup;
        suite->pCleanupFunc = teardown;
        return;
    }
    is_inner[setup != NULL ? word->first : word->second] = true;
    suite->pSetUpFunc = (CU_SetUpFunc)setup;
    suite->pTearDownFunc = (CU_TearDownFunc)teardown;
}

static int run(int number)
{
    char name[16];
    snprintf(name, sizeof name, "xml.%d", number);
    if (getenv("FORMATS") != NULL) {
        CU_set_output_filename(name);
        CU_automated_run_tests();
    } else {
        CU_basic_set_mode(CU_BRM_VERBOSE);
        CU_basic_run_tests();
    }
    const int failures = (int)(CU_get_number_of_tests_failed() + CU_get_number_of_suites_failed());
    steps_result("returned %d\n", failures);
    return failures;
}

int main(void)
{
    steps_begin();
    CU_initialize_registry();
    CU_pSuite suite = NULL;
    int failures = 0;
    int runs = 0;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite")) {
            suite = CU_add_suite(word.name, NULL, NULL);
        } else if (suite == NULL) {
            abort();
        } else if (steps_word_is(&word, "outer") || steps_word_is(&word, "inner")) {
            add_fixtures(suite, &word);
        } else if (steps_word_is(&word, "test")) {
            CU_add_test(suite, tests[word.first].pName, tests[word.first].pTestFunc);
        } else if (steps_word_is(&word, "run")) {
            failures += run(runs++);
            CU_initialize_registry();
        }
    }
    CU_cleanup_registry();
    return steps_end(failures);
}
