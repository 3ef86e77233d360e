/* The ways to register a GLib test. Comments mark what list must find. */
#include <glib.h>

static int sink;

static void plain(void) /* test plain */
{
    g_assert_cmpint(sink, >=, 0);
}

static void with_data(gconstpointer data) /* test with_data */
{
    g_assert_nonnull(data);
}

static void with_owned_data(gconstpointer data) /* test with_owned_data */
{
    g_assert_cmpstr(data, ==, "owned");
}

static void release(gpointer data)
{
    sink++;
    g_free(data);
}

static void open_box(int *box, gconstpointer data) /* fixture open_box */
{
    *box = data == NULL;
}

static void close_box(int *box, gconstpointer data) /* fixture close_box */
{
    sink += *box + (data != NULL);
}

static void with_box(int *box, gconstpointer data) /* test with_box */
{
    g_assert_true(*box == 1 && data == NULL);
}

static void first_row(void) /* test first_row */
{
    g_assert_cmpint(sink, !=, -1);
}

static void second_row(void) /* test second_row */
{
    g_assert_cmpint(sink, !=, -2);
}

static void through_helper(void) /* test through_helper */
{
    g_assert_cmpint(sink, !=, -3);
}

static void clean_up(void)
{
    sink = 0;
}

__attribute__((noinline)) static void add_below(const char *name, GTestFunc test)
{
    g_autofree char *path = g_strconcat("/helper/", name, NULL);
    g_test_add_func(path, test);
}

static void open_crate(void *crate, const void *data) /* fixture open_crate */
{
    *(int *)crate = data != NULL ? 7 : 8;
}

static void with_crate(void *crate, const void *data) /* test with_crate */
{
    g_assert_cmpint(*(int *)crate, ==, data != NULL ? 7 : 8);
}

__attribute__((noinline)) void add_with_setup(GTestFixtureFunc setup, const char *name, GTestFixtureFunc test)
{
    g_autofree char *path = g_strconcat("/helper/", name, NULL);
    g_test_add_vtable(path, sizeof(int), NULL, setup, test, NULL);
}

__attribute__((noinline)) void add_crate(GTestFixtureFunc test, GTestFixtureFunc setup)
{
    add_with_setup(setup, "crate", test);
}

static struct {
    const char *path;
    GTestFunc test;
} rows[] = {{"/rows/first", first_row}, {"/rows/second", second_row}};

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    atexit(clean_up);
    g_test_add_func("/forms/plain", plain);
    g_test_add_data_func("/forms/data/1", "one", with_data);
    g_test_add_data_func("/forms/data/2", "two", with_data);
    g_test_add_data_func_full("/forms/owned", g_strdup("owned"), with_owned_data, release);
    g_test_add("/forms/box", int, NULL, open_box, with_box, close_box);
    for (size_t i = 0; i < G_N_ELEMENTS(rows); i++)
        g_test_add_func(rows[i].path, rows[i].test);
    add_below("one", through_helper);
    add_crate(with_crate, open_crate);
    return g_test_run();
}
