/* A flaky test that prints its LD_PRELOAD, and that of a child for which it has set another. */
#include "repeat.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static void start_child(void)
{
    fflush(stdout);
    if (fork() == 0) {
        setenv("LD_PRELOAD", "libdl.so.2", 1);
        execvp("sh", (char *[]){"sh", "-c", "echo child has $(printenv LD_PRELOAD)", NULL});
        _exit(1);
    }
    wait(NULL);
}

static void flaky(void **state)
{
    (void)state;
    assert_int_equal(repeat_current_attempt(), 2);
    printf("test has %s\n", getenv("LD_PRELOAD"));
    start_child();
}

int main(void)
{
    start_child();
    const struct CMUnitTest tests[] = {cmocka_unit_test(flaky)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
