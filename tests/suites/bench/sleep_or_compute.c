/* Five passing tests that each sleep for 30 ms, or compute for a few, as the argument says. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

static void sleeps(void **state __attribute__((unused)))
{
    usleep(30 * 1000);
}

static void computes(void **state __attribute__((unused)))
{
    volatile uint64_t value = 1;
    for (int i = 0; i < 2000 * 1000; i++)
        value = value * 6364136223846793005U + 1;
}

int main(int argc, char **argv)
{
    const CMUnitTestFunction work = strcmp(argv[argc - 1], "sleep") == 0 ? sleeps : computes;
    const struct CMUnitTest tests[] = {{.name = "a", .test_func = work},
                                       {.name = "b", .test_func = work},
                                       {.name = "c", .test_func = work},
                                       {.name = "d", .test_func = work},
                                       {.name = "e", .test_func = work}};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
