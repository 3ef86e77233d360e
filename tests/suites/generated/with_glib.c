/* GLib has no suite fixtures, cases or loops, and runs once. NONFATAL makes assertions go on. */
#include "steps.h"

#include <glib.h>
#include <stdlib.h>

static void step(const char *name)
{
    const Request request = steps_call(name);
    if (request == DO_FAIL)
        g_assertion_message(NULL, __FILE__, __LINE__, name, steps_message());
    /* A skip would wipe out the failure of a setup. */
    if (request == DO_SKIP && !g_test_failed())
        g_test_skip("skipped");
    if (request == DO_TODO && !g_test_failed())
        g_test_incomplete("not yet");
}

#define STEP(name)                                    \
    static void name(void *fixture, const void *data) \
    {                                                 \
        (void)fixture;                                \
        (void)data;                                   \
        step(__func__);                               \
    }
#define DEFINE(number) STEP(t##number) STEP(setup##number) STEP(teardown##number)
#define TEST(number) t##number,
#define SETUP(number) setup##number,
#define TEARDOWN(number) teardown##number,

EACH_NUMBER(DEFINE)

static const GTestFixtureFunc tests[] = {EACH_NUMBER(TEST)};
static const GTestFixtureFunc setups[] = {EACH_NUMBER(SETUP)};
static const GTestFixtureFunc teardowns[] = {EACH_NUMBER(TEARDOWN)};

int main(void)
{
    steps_begin();
    char *arguments[] = {"tests", "--seed=R02S00000001000000020000000300000004", NULL};
    g_test_init(&(int){2}, &(char **){arguments}, NULL);
    if (getenv("NONFATAL") != NULL)
        g_test_set_nonfatal_assertions();
    const char *suite = NULL;
    GTestFixtureFunc setup = NULL;
    GTestFixtureFunc teardown = NULL;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite")) {
            suite = word.name;
            setup = teardown = NULL;
        } else if (steps_word_is(&word, "inner")) {
            setup = word.first >= 0 ? setups[word.first] : NULL;
            teardown = word.second >= 0 ? teardowns[word.second] : NULL;
        } else if (steps_word_is(&word, "test")) {
            g_autofree char *path = g_strdup_printf("/%s/t%d", suite, word.first);
            g_test_add_vtable(path, 0, NULL, setup, tests[word.first], teardown);
        }
    }
    const int status = g_test_run();
    steps_result("returned %d\n", status);
    return steps_end(status);
}
