/*
 * TESTS copies of a test that does nothing (one by default), after a setup of SETUP_MS milliseconds if that
 * is set. With WORK_MS each test computes for that long, and HEAP_MB are filled before the first. In attempt
 * CENSUS_AT_ATTEMPT the last test stops, to be measured.
 */
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <cmocka.h>

enum { BLOCK = 64 * 1024 };

static long work_ms;
static void *volatile heap;

static long number(const char *name, long otherwise)
{
    const char *value = getenv(name);
    return value != NULL ? strtol(value, NULL, 10) : otherwise;
}

static int slow_setup(void **state)
{
    (void)state;
    return usleep((useconds_t)number("SETUP_MS", 0) * 1000);
}

static void compute(long milliseconds)
{
    const clock_t end = clock() + milliseconds * (CLOCKS_PER_SEC / 1000);
    while (clock() < end) {
        for (volatile int turn = 0; turn < 10000; turn++)
            continue;
    }
}

static void trivial(void **state)
{
    (void)state;
    if (work_ms > 0)
        compute(work_ms);
    assert_int_equal(1 + 1, 2);
}

static void stands_still(void **state)
{
    (void)state;
    const long attempt = number("CENSUS_AT_ATTEMPT", 1);
    if (number("REPEAT_CURRENT_ATTEMPT", 1) == attempt)
        raise(SIGSTOP);
}

int main(void)
{
    const size_t count = (size_t)number("TESTS", 1);
    struct CMUnitTest *tests = calloc(count, sizeof *tests);
    work_ms = number("WORK_MS", 0);
    for (long filled = 0; filled < number("HEAP_MB", 0) << 20; filled += BLOCK)
        heap = memset(malloc(BLOCK), 1, BLOCK);
    for (size_t i = 0; i < count; i++)
        tests[i] = (struct CMUnitTest)cmocka_unit_test(trivial);
    if (getenv("CENSUS_AT_ATTEMPT") != NULL)
        tests[count - 1] = (struct CMUnitTest)cmocka_unit_test(stands_still);
    const int failures =
        _cmocka_run_group_tests("tests", tests, count, number("SETUP_MS", 0) > 0 ? slow_setup : NULL, NULL);
    free(tests);
    return failures;
}
