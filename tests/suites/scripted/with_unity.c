/* STYLE is the way that tests are run: `plain`, `macro` or `function` as in generated runners, or `fixture`.
 */
#include "script.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unity_fixture.h>

static int copy = -1;

static void inner_test(void)
{
    script_call("inner");
}

static void obey(Request request, const char *name)
{
    static char message[64];
    snprintf(message, sizeof message, "%s was told to fail", name);
    if (request == DO_FAIL || request == DO_REFUSE)
        TEST_FAIL_MESSAGE(message);
    if (request == DO_SKIP)
        TEST_IGNORE();
    if (request == DO_NEST)
        UnityDefaultTestRun(inner_test, "inner_test", __LINE__);
}

void setUp(void)
{
    if (script_has('s'))
        obey(script_call("test_setup"), "test_setup");
}

void tearDown(void)
{
    if (getenv("FORGIVES") != NULL)
        Unity.CurrentTestFailed = 0;
    if (script_has('t'))
        obey(script_call("test_teardown"), "test_teardown");
}

#define LETTER(letter)                                     \
    static void letter(void)                               \
    {                                                      \
        obey(script_call_test(#letter[0], copy), #letter); \
    }

LETTER(a)
LETTER(b)
LETTER(c)
LETTER(d)
LETTER(e)
LETTER(f)
LETTER(g)
LETTER(h)

#define AS_GENERATED(function, name)        \
    Unity.CurrentTestName = name;           \
    Unity.CurrentTestLineNumber = __LINE__; \
    Unity.NumberOfTests++;                  \
    if (TEST_PROTECT()) {                   \
        setUp();                            \
        function();                         \
    }                                       \
    if (TEST_PROTECT())                     \
        tearDown();                         \
    UnityConcludeTest()

static void run_test(UnityTestFunction function, const char *name)
{
    AS_GENERATED(function, name);
}

static void run_case(const ScriptCase *tcase, const char *style)
{
    static const UnityTestFunction letters[LETTER_COUNT] = {a, b, c, d, e, f, g, h};
    static const char *const names[LETTER_COUNT] = {"a", "b", "c", "d", "e", "f", "g", "h"};
    static char file[64];
    static const ScriptTest *test;
    snprintf(file, sizeof file, "folder/%s.c", tcase->suite);
    Unity.TestFile = file;
    for (test = tcase->tests; test < tcase->tests + tcase->test_count; test++) {
        for (copy = test->copies > 0 ? 0 : -1; copy < test->copies; copy++) {
            const UnityTestFunction function = letters[test->letter - 'a'];
            const char *name = names[test->letter - 'a'];
            if (strcmp(style, "plain") == 0) {
                UnityDefaultTestRun(function, name, __LINE__);
            } else if (strcmp(style, "fixture") == 0) {
                UnityTestRunner(setUp, function, tearDown, name, tcase->suite, name, __FILE__, __LINE__);
            } else if (strcmp(style, "function") == 0) {
                run_test(function, name);
            } else {
                AS_GENERATED(function, name);
            }
        }
    }
}

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    const size_t case_count = script_begin(cases, "suite:a,b");
    const char *style = getenv("STYLE");
    UnityBegin(__FILE__);
    for (size_t i = 0; i < case_count; i++)
        run_case(&cases[i], style != NULL ? style : "plain");
    return script_end(UnityEnd());
}
