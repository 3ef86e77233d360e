/*
 * `large_cmocka suites COUNT` runs that many suites of one test over a heap of 500 MiB, of which each test
 * writes to one page. `large_cmocka KIND COUNT` runs one suite with that many descriptors open: files, pipes
 * or duplicates.
 */
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

enum { BLOCK = 64 * 1024, BLOCKS = 500 * 16, STRIDE = 1237 };

static char *blocks[BLOCKS];
static size_t next_block;

static void touches_heap(void **state)
{
    (void)state;
    next_block = (next_block + STRIDE) % BLOCKS;
    if (blocks[next_block] != NULL)
        assert_true(++blocks[next_block][0] > 1);
}

static int run_suites(long count)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(touches_heap)};
    int failures = 0;
    for (long i = 0; i < count; i++) {
        char name[32];
        snprintf(name, sizeof name, "suite%ld", i);
        failures += cmocka_run_group_tests_name(name, tests, NULL, NULL);
    }
    return failures;
}

/* How many it has opened, or -1. */
static int open_more(const char *kind, long index)
{
    char name[32];
    snprintf(name, sizeof name, "%ld", index);
    if (strcmp(kind, "files") == 0)
        return open(name, O_RDWR) >= 0 ? 1 : -1;
    if (strcmp(kind, "pipes") == 0)
        return pipe((int[2]){0}) == 0 ? 2 : -1;
    return dup(STDIN_FILENO) >= 0 ? 1 : -1;
}

int main(int count, char **arguments)
{
    const long wanted = strtol(arguments[count - 1], NULL, 10);
    if (strcmp(arguments[1], "suites") == 0) {
        for (size_t i = 0; i < BLOCKS; i++)
            blocks[i] = memset(malloc(BLOCK), 1, BLOCK);
        return run_suites(wanted);
    }
    for (long opened = 0, more = 0; opened < wanted; opened += more) {
        if ((more = open_more(arguments[1], opened)) < 0)
            return EXIT_FAILURE;
    }
    return run_suites(1);
}
