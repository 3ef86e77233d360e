/* Shuffles its suites, as Unity's generated runners can. SEEDER names the function that takes the seed. */
#include "seeded.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <unistd.h>

#include <cmocka.h>

static char names[][2] = {"A", "B", "C", "D", "E", "F"};
enum { COUNT = sizeof names / sizeof *names };
static const char *suite;
static unsigned long first_number;
static unsigned seed;

static unsigned long start_sequence(void)
{
    const char *given = getenv("SEEDER");
    const char *seeder = given != NULL ? given : "srand";
    if (strcmp(seeder, "srand48") == 0) {
        srand48(seed);
        return (unsigned long)lrand48();
    }
    if (strcmp(seeder, "srandom") == 0)
        srandom(seed);
    else
        srand(seed);
    return (unsigned long)random();
}

static void draws(void **state)
{
    (void)state;
    assert_int_equal(start_sequence(), first_number);
    assert_true(note_draw(suite, first_number));
}

int main(void)
{
    seed = (unsigned)getpid();
    first_number = start_sequence();
    const struct CMUnitTest tests[] = {cmocka_unit_test(draws)};
    int failures = 0;
    for (size_t i = 0; i < COUNT; i++) {
        suite = names[(first_number + (first_number / COUNT % 2 == 0 ? i : COUNT - i)) % COUNT];
        failures += cmocka_run_group_tests_name(suite, tests, NULL, NULL);
    }
    return failures;
}
