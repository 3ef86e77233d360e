/* Prints what the seeds of GLib and of main decide, and fails in attempt BAD_ATTEMPT. */
#include <glib.h>
#include <stdio.h>
#include <stdlib.h>

static void draws(void)
{
    printf("drew %d %d\n", g_test_rand_int(), rand());
    g_assert_cmpstr(getenv("REPEAT_CURRENT_ATTEMPT"), !=, getenv("BAD_ATTEMPT"));
}

int main(int count, char **arguments)
{
    g_test_init(&count, &arguments, NULL);
    srand(g_random_int());
    g_test_add_func("/suite/draws", draws);
    return g_test_run();
}
