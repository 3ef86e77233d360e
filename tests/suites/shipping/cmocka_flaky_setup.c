/* The group setup fails in attempt 1, without an assertion that would give its place away. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <repeat.h>

static int open_store(void **state)
{
    (void)state;
    return repeat_current_attempt() == 1 ? -1 : 0;
}

static void reads(void **state)
{
    assert_null(*state);
}

int main(void)
{
    const struct CMUnitTest store[] = {cmocka_unit_test(reads)};
    return cmocka_run_group_tests(store, open_store, NULL);
}
