/* Tests that draw from GLib's generators. One input in four is bad. */
#include <glib.h>

static void check_input(gint32 value)
{
    g_print("seen %d\n", value);
    g_assert_cmpint(value % 4, !=, 0);
}

static void from_the_tests_generator(void)
{
    check_input(g_test_rand_int_range(0, 1000)); /* from_the_tests_generator */
}

static void from_a_new_generator(void)
{
    GRand *generator = g_rand_new();
    const double value = g_rand_double_range(generator, 0, 1000); /* from_a_new_generator */
    g_rand_free(generator);
    check_input((gint32)value);
}

static void draws_nothing(void)
{
}

int main(int count, char **words)
{
    g_test_init(&count, &words, NULL);
    g_test_add_func("/draws/from_the_tests_generator", from_the_tests_generator);
    g_test_add_func("/draws/from_a_new_generator", from_a_new_generator);
    g_test_add_func("/draws/draws_nothing", draws_nothing);
    return g_test_run();
}
