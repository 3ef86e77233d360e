#include "script.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

enum { MOST_ENTRIES = 20000 };

static void inner_test(void **state)
{
    (void)state;
    script_call("inner");
    fail();
}

static int obey(Request request, const char *name)
{
    const struct CMUnitTest inner[] = {cmocka_unit_test(inner_test)};
    if (request == DO_FAIL)
        fail_msg("%s was told to fail", name);
    if (request == DO_SKIP)
        skip();
    if (request == DO_LEAK)
        assert_non_null(test_malloc(1));
    if (request == DO_NEST)
        cmocka_run_group_tests(inner, NULL, NULL);
    return request == DO_REFUSE ? -1 : 0;
}

static int suite_setup(void **state)
{
    (void)state;
    return obey(script_call("suite_setup"), "suite_setup");
}

static int suite_teardown(void **state)
{
    (void)state;
    return obey(script_call("suite_teardown"), "suite_teardown");
}

static int test_setup(void **state)
{
    (void)state;
    return obey(script_call("test_setup"), "test_setup");
}

static int test_teardown(void **state)
{
    (void)state;
    return obey(script_call("test_teardown"), "test_teardown");
}

#define TEST(letter)                                                                             \
    static void letter(void **state)                                                             \
    {                                                                                            \
        obey(script_call_test(#letter[0], *state != NULL ? *(const int *)*state : -1), #letter); \
    }

TEST(a)
TEST(b)
TEST(c)
TEST(d)
TEST(e)
TEST(f)
TEST(g)
TEST(h)

static size_t add_tests(struct CMUnitTest *entries, size_t count, const ScriptCase *tcase)
{
    static const struct CMUnitTest letters[LETTER_COUNT] = {
        cmocka_unit_test(a), cmocka_unit_test(b), cmocka_unit_test(c), cmocka_unit_test(d),
        cmocka_unit_test(e), cmocka_unit_test(f), cmocka_unit_test(g), cmocka_unit_test(h),
    };
    static int indexes[MOST_ENTRIES];
    for (const ScriptTest *test = tcase->tests; test < tcase->tests + tcase->test_count; test++) {
        for (int copy = 0; copy == 0 || copy < test->copies; copy++, count++) {
            indexes[count] = copy;
            entries[count] = letters[test->letter - 'a'];
            entries[count].setup_func = script_has('s') ? test_setup : NULL;
            entries[count].teardown_func = script_has('t') ? test_teardown : NULL;
            entries[count].initial_state = test->copies > 0 ? &indexes[count] : NULL;
        }
    }
    return count;
}

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    static struct CMUnitTest entries[MOST_ENTRIES];
    const size_t case_count = script_begin(cases, "suite:a,b");
    if (getenv("SET_TAP") != NULL)
        cmocka_set_message_output(CM_OUTPUT_TAP);
    if (getenv("SET_FILTER") != NULL)
        cmocka_set_test_filter(getenv("SET_FILTER"));

    int failures = 0;
    size_t count = 0;
    for (size_t i = 0; i < case_count; i++) {
        count = add_tests(entries, count, &cases[i]);
        if (i + 1 < case_count && strcmp(cases[i].suite, cases[i + 1].suite) == 0)
            continue;
        failures +=
            _cmocka_run_group_tests(cases[i].suite, entries, count, script_has('S') ? suite_setup : NULL,
                                    script_has('T') ? suite_teardown : NULL);
        count = 0;
    }
    return script_end(failures);
}
