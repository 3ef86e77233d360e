/*
 * GLib has no suite fixtures and no cases: a case that is not called `core` becomes a part of the path.
 * NONFATAL makes assertions go on.
 */
#include "script.h"

#include <glib.h>
#include <stdlib.h>
#include <string.h>

static void obey(Request request, const char *name)
{
    if (request == DO_FAIL || request == DO_REFUSE) {
        g_autofree char *message = g_strdup_printf("%s was told to fail", name);
        g_assertion_message(NULL, __FILE__, __LINE__, G_STRFUNC, message);
    }
    if (request == DO_SKIP)
        g_test_skip("told to skip");
}

static void test_setup(void *fixture, const void *data)
{
    (void)fixture;
    (void)data;
    obey(script_call("test_setup"), "test_setup");
}

static void test_teardown(void *fixture, const void *data)
{
    (void)fixture;
    (void)data;
    obey(script_call("test_teardown"), "test_teardown");
}

#define TEST(letter)                                                        \
    static void letter(void *fixture, const void *data)                     \
    {                                                                       \
        (void)fixture;                                                      \
        obey(script_call_test(#letter[0], GPOINTER_TO_INT(data)), #letter); \
    }

TEST(a)
TEST(b)
TEST(c)
TEST(d)
TEST(e)
TEST(f)
TEST(g)
TEST(h)

static void add_test(const ScriptCase *tcase, char letter, int index)
{
    static const GTestFixtureFunc letters[LETTER_COUNT] = {a, b, c, d, e, f, g, h};
    g_autoptr(GString) path = g_string_new(NULL);
    g_string_printf(path, "/%s/%s/%c", tcase->suite, strcmp(tcase->name, "core") != 0 ? tcase->name : "",
                    letter);
    if (index > 0)
        g_string_append_printf(path, "%d", index);
    g_test_add_vtable(path->str, 0, GINT_TO_POINTER(index), script_has('s') ? test_setup : NULL,
                      letters[letter - 'a'], script_has('t') ? test_teardown : NULL);
}

int main(int count, char **arguments)
{
    static ScriptCase cases[MOST_CASES];
    const size_t case_count = script_begin(cases, "suite:a,b");
    g_test_init(&count, &arguments, NULL);
    if (getenv("NONFATAL") != NULL)
        g_test_set_nonfatal_assertions();
    for (const ScriptCase *tcase = cases; tcase < cases + case_count; tcase++) {
        for (const ScriptTest *test = tcase->tests; test < tcase->tests + tcase->test_count; test++) {
            for (int copy = 0; copy == 0 || copy < test->copies; copy++)
                add_test(tcase, test->letter, test->copies > 0 ? copy : -1);
        }
    }
    return script_end(g_test_run());
}
