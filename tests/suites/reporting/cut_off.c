/* For two jobs: `first` fails in attempt 1, once attempt 2 has passed it and hangs in `second`. */
#include <repeat.h>

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

#include <cmocka.h>

static void first(void **state)
{
    (void)state;
    if (repeat_current_attempt() != 1)
        return;
    while (access("in-second", F_OK) != 0)
        usleep(1000);
    fail();
}

static void second(void **state)
{
    (void)state;
    if (repeat_current_attempt() == 1)
        return;
    close(creat("in-second", 0600));
    pause();
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(first), cmocka_unit_test(second)};
    return cmocka_run_group_tests_name("g", tests, NULL, NULL);
}
