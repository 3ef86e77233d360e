/* The test program that the README speaks of. One test fails in each first attempt. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <repeat.h>
#include <stdlib.h>

static void keeps_newest(void **state)
{
    (void)state;
}

static void evicts_oldest(void **state)
{
    (void)state;
    const int entries = repeat_current_attempt() == 1 || getenv("ALWAYS_FAILS") != NULL ? 3 : 2;
    assert_int_equal(entries, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(keeps_newest), cmocka_unit_test(evicts_oldest)};
    return cmocka_run_group_tests_name("cache", tests, NULL, NULL);
}
