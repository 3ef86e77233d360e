/* As some of GLib's own programs do, it names a test after a random number. */
#include "seeded.h"

#include <glib.h>
#include <sys/prctl.h>

static void draws(const void *name)
{
    g_assert_true(note_draw(name, (guint32)g_test_rand_int()));
}

int main(int argc, char **argv)
{
    if (getenv("NOT_DUMPABLE") != NULL)
        prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    if (getenv("FIXED_GENERATOR") != NULL)
        g_random_set_seed(1);
    g_test_init(&argc, &argv, NULL);
    for (char **word = argv + 1; *word != NULL; word++)
        note_draw(*word, (unsigned long)argc);
    char name[32] = "/first/draws";
    if (getenv("RANDOM_NAME") != NULL)
        snprintf(name, sizeof name, "/seed-%u/draws", (guint32)g_test_rand_int());
    g_test_add_data_func(name, "A", draws);
    g_test_add_data_func("/second/draws", "B", draws);
    return g_test_run();
}
