/*
 * Draws from the kernel's generator in the test and, with an argument, in main(). From 2.41 glibc keeps that
 * generator's state in a droppable page of the process; the argument "page" maps such a page with any glibc.
 */
#include "repeat.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

enum { DROPPABLE = 0x08, SKIPPED = 77 };

static void note_draws(const char *place)
{
    unsigned long numbers[3] = {0};
    if (getrandom(&numbers[0], sizeof *numbers, 0) < 0 || getentropy(&numbers[1], sizeof *numbers) != 0)
        abort();
    arc4random_buf(&numbers[2], sizeof *numbers);
    char line[128];
    const int length =
        snprintf(line, sizeof line, "%s %lu %lu %lu\n", place, numbers[0], numbers[1], numbers[2]);
    const int file = open("draws", O_WRONLY | O_CREAT | O_APPEND, 0600);
    if (write(file, line, (size_t)length) != length)
        abort();
    close(file);
}

static void draws(void **state)
{
    (void)state;
    note_draws("test");
    assert_true(getenv("FLAKY") == NULL || repeat_current_attempt() > 2);
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "page") == 0 &&
        mmap(NULL, 1, PROT_READ | PROT_WRITE, DROPPABLE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED)
        return SKIPPED;
    if (argc > 1)
        note_draws("main");
    const struct CMUnitTest tests[] = {cmocka_unit_test(draws)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
