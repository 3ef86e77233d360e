/*
 * A GLib program with one test for each feature of g_test. FLAKY adds /flaky/test and names the way in which
 * it fails: the first time that it is called in a folder, or each time if ALWAYS is set.
 */
#include "../outside.h"

#include <fcntl.h>
#include <glib.h>
#include <glib/gstdio.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Fixture {
    int value;
} Fixture;

static void note(const char *text)
{
    const int file = open("notes", O_WRONLY | O_CREAT | O_APPEND, S_IRUSR | S_IWUSR);
    dprintf(file, "%s\n", text);
    close(file);
}

static gboolean is_first_call(void)
{
    return outside_append("called", ".") == 1 || getenv("ALWAYS") != NULL;
}

static void note_path(void)
{
    note(g_test_get_path());
}

static void note_data(void *data)
{
    note(data);
}

static void set_up(Fixture *fixture, const void *data)
{
    g_assert_cmpint(fixture->value, ==, 0);
    fixture->value = GPOINTER_TO_INT(data);
    note("setup");
}

static void with_fixture(Fixture *fixture, const void *data)
{
    g_assert_cmpint(fixture->value++, ==, GPOINTER_TO_INT(data));
    g_test_queue_destroy(note_data, "destroyed");
}

static void tear_down(Fixture *fixture, const void *data)
{
    g_assert_cmpint(fixture->value, ==, GPOINTER_TO_INT(data) + 1);
    note("teardown");
}

static void with_data(const void *data)
{
    note(data);
}

static void skipped(void)
{
    g_test_skip("not today");
}

static void incomplete(void)
{
    g_test_incomplete("half done");
}

static void draws(void)
{
    g_autofree char *number = g_strdup_printf("drew %d", g_test_rand_int());
    note(number);
}

static void expects_a_warning(void)
{
    g_test_expect_message(NULL, G_LOG_LEVEL_WARNING, "as expected*");
    g_warning("as expected %d", 1);
    g_test_assert_expected_messages();
}

static _Noreturn void dies(void)
{
    note("child");
    g_assert_cmpint(1, ==, 2);
    /* With NONFATAL, a child that went on would start another child, without end. */
    _exit(1);
}

static void traps_itself(void)
{
    if (g_test_subprocess())
        dies();
    g_test_trap_subprocess(NULL, 0, 0);
    g_test_trap_assert_failed();
    g_test_trap_assert_stderr("*1 == 2*");
}

static void traps_another(void)
{
    g_test_trap_subprocess("/trap/named/subprocess/dies", 0, 0);
    g_test_trap_assert_failed();
    g_test_trap_subprocess("/plain/deep/er/one", 0, 0);
    g_test_trap_assert_passed();
}

static void traps_a_fork(void)
{
    G_GNUC_BEGIN_IGNORE_DEPRECATIONS
    if (g_test_trap_fork(0, G_TEST_TRAP_SILENCE_STDOUT | G_TEST_TRAP_SILENCE_STDERR))
        dies();
    G_GNUC_END_IGNORE_DEPRECATIONS
    g_test_trap_assert_failed();
}

static sigjmp_buf before_assertion;

static void on_abort(int number)
{
    siglongjmp(before_assertion, number);
}

static void catches_an_assertion(void)
{
    signal(SIGABRT, on_abort);
    if (sigsetjmp(before_assertion, 1) == 0)
        g_assert_not_reached();
    signal(SIGABRT, SIG_DFL);
}

static void *assert_in_thread(void *unused)
{
    g_assert_cmpstr("in a thread", ==, "fine");
    return unused;
}

static const char *folder_in_main;

/* Leaves a file in its home, which must be empty when it starts. */
static void dirty_home(void)
{
    g_autofree char *file = g_build_filename(g_get_home_dir(), "file", NULL);
    g_assert_false(g_file_test(file, G_FILE_TEST_EXISTS));
    g_assert_true(g_file_test(g_get_user_runtime_dir(), G_FILE_TEST_IS_DIR));
    g_assert_cmpint(g_mkdir_with_parents(file, S_IRWXU), ==, 0);
    if (getenv("SAME_FOLDER") != NULL)
        g_assert_cmpstr(getenv("G_TEST_TMPDIR"), ==, folder_in_main);
}

static void flaky(const void *way)
{
    draws();
    if (getenv("ISOLATE") != NULL)
        dirty_home();
    if (!is_first_call())
        return;
    if (strcmp(way, "compare") == 0)
        g_assert_cmpint(2 + 2, ==, 5);
    if (strcmp(way, "assert") == 0)
        g_assert(way == NULL);
    if (g_str_has_prefix(way, "fail"))
        g_test_fail();
    if (strcmp(way, "fail-and-exit") == 0)
        exit(0);
    if (strcmp(way, "message") == 0)
        g_test_fail_printf("only %d of 3", 2);
    if (strcmp(way, "critical") == 0)
        g_critical("disk %d is gone", 7);
    if (strcmp(way, "structured") == 0)
        g_log_structured("app", G_LOG_LEVEL_WARNING, "MESSAGE", "disk %d is gone", 7);
    if (strcmp(way, "caught") == 0)
        catches_an_assertion();
    if (strcmp(way, "thread") == 0)
        g_thread_join(g_thread_new("worker", assert_in_thread, NULL));
    if (strcmp(way, "trap") == 0) {
        g_test_trap_subprocess("/alone", 0, 0);
        g_test_trap_assert_failed();
    }
}

static void on_case(void *fixture, const void *data)
{
    (void)fixture;
    if (data != NULL)
        flaky(data);
    else
        note_path();
}

static int run_own_suite(const char *way)
{
    GTestSuite *root = g_test_create_suite("own");
    GTestSuite *inner = g_test_create_suite("inner");
    g_test_suite_add(root, g_test_create_case("first", 0, NULL, NULL, on_case, NULL));
    g_test_suite_add(inner, g_test_create_case("second", 0, way, NULL, on_case, NULL));
    g_test_suite_add_suite(root, inner);
    const int failures = g_test_run_suite(root);
    g_test_suite_free(root);
    return failures;
}

int main(int count, char **arguments)
{
    const char *way = getenv("FLAKY");
    g_test_init(&count, &arguments, getenv("ISOLATE") != NULL ? G_TEST_OPTION_ISOLATE_DIRS : NULL, NULL);
    folder_in_main = getenv("G_TEST_TMPDIR");
    if (getenv("NONFATAL") != NULL)
        g_test_set_nonfatal_assertions();
    if (getenv("OWN_SUITE") != NULL)
        return run_own_suite(way);

    g_test_add_func("/alone", note_path);
    g_test_add_func("/plain/one", note_path);
    g_test_add_func("/plain/deep/er/one", note_path);
    g_test_add_func("/plain/deep/two", note_path);
    g_test_add_func("/plain/random", draws);
    g_test_add_func("/plain/warning", expects_a_warning);
    g_test_add("/with/fixture", Fixture, GINT_TO_POINTER(42), set_up, with_fixture, tear_down);
    g_test_add_data_func_full("/with/data", g_strdup("data"), with_data, g_free);
    g_test_add_func("/undone/skipped", skipped);
    g_test_add_func("/undone/incomplete", incomplete);
    if (way != NULL) {
        g_test_add_func("/flaky/before", note_path);
        g_test_add_data_func("/flaky/test", way, flaky);
        g_test_add_func("/flaky/middle", note_path);
        g_test_add_func("/flaky/inner/after", note_path);
    }
    g_test_add_func("/trap/itself", traps_itself);
    g_test_add_func("/trap/named", traps_another);
    g_test_add_func("/trap/named/subprocess/dies", dies);
    g_test_add_func("/trap/fork", traps_a_fork);
    return g_test_run();
}
