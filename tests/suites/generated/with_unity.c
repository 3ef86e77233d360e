/* Unity has no suite fixtures, cases or loops. With STYLE=fixture the tests go through unity_fixture. */
#include "steps.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unity_fixture.h>

static void step(const char *name)
{
    const Request request = steps_call(name);
    if (request == DO_FAIL)
        TEST_FAIL_MESSAGE(steps_message());
    if (request == DO_SKIP)
        TEST_IGNORE();
}

#define STEP(name)         \
    static void name(void) \
    {                      \
        step(__func__);    \
    }
#define DEFINE(number) STEP(t##number) STEP(setup##number) STEP(teardown##number)
#define NAME(number) "t" #number,
#define TEST(number) t##number,
#define SETUP(number) setup##number,
#define TEARDOWN(number) teardown##number,

EACH_NUMBER(DEFINE)

static const char *const names[] = {EACH_NUMBER(NAME)};
static const UnityTestFunction tests[] = {EACH_NUMBER(TEST)};
static const UnityTestFunction setups[] = {EACH_NUMBER(SETUP)};
static const UnityTestFunction teardowns[] = {EACH_NUMBER(TEARDOWN)};
static int setup_number;
static int teardown_number;

void setUp(void)
{
    if (setup_number >= 0)
        setups[setup_number]();
}

void tearDown(void)
{
    if (teardown_number >= 0)
        teardowns[teardown_number]();
}

static void run_test(const char *suite, int number)
{
    const char *style = getenv("STYLE");
    if (style != NULL && strcmp(style, "fixture") == 0)
        UnityTestRunner(setUp, tests[number], tearDown, names[number], suite, names[number], __FILE__,
                        __LINE__);
    else
        UnityDefaultTestRun(tests[number], names[number], __LINE__);
}

int main(void)
{
    static char file[16];
    steps_begin();
    const char *suite = NULL;
    int failures = 0;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite")) {
            suite = word.name;
            setup_number = teardown_number = -1;
            snprintf(file, sizeof file, "%s.c", suite);
            UnityBegin(file);
        } else if (steps_word_is(&word, "inner")) {
            setup_number = word.first;
            teardown_number = word.second;
        } else if (steps_word_is(&word, "test")) {
            run_test(suite, word.first);
        } else if (steps_word_is(&word, "run")) {
            const int returned = UnityEnd();
            steps_result("returned %d\n", returned);
            failures += returned;
        }
    }
    return steps_end(failures);
}
