/* The least that a repeat with a snapshot can cost: fork, run the trivial test in the child, wait. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static void trivial(void **state)
{
    (void)state;
    assert_int_equal(1 + 1, 2);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(trivial)};
    for (long left = count > 1 ? strtol(arguments[1], NULL, 10) : 0; left > 0; left--) {
        const pid_t child = fork();
        if (child == 0)
            _exit(cmocka_run_group_tests(tests, NULL, NULL));
        int status = 0;
        if (waitpid(child, &status, 0) != child || status != 0)
            return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
