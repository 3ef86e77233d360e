#include <glib.h>

static void trivial(void)
{
    g_assert_cmpint(1 + 1, ==, 2);
}

int main(int count, char **arguments)
{
    g_test_init(&count, &arguments, NULL);
    g_test_add_func("/suite/trivial", trivial);
    return g_test_run();
}
