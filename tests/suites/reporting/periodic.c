/* Tests that fail in known attempts of a hunt. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>

static long attempt(void)
{
    const char *number = getenv("REPEAT_CURRENT_ATTEMPT");
    return number != NULL ? strtol(number, NULL, 10) : 1;
}

static int every_seventh_setup(void **state)
{
    (void)state;
    return getenv("SETUP_FAILS") != NULL && attempt() % 7 == 0;
}

static void every_fourth(void **state)
{
    (void)state;
    assert_true(attempt() % 4 != 0);
}

static void once_late(void **state)
{
    (void)state;
    assert_true(attempt() != 1111);
}

static void skips_half(void **state)
{
    (void)state;
    if (attempt() % 2 == 0)
        skip();
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_fourth), cmocka_unit_test(once_late),
                                       cmocka_unit_test(skips_half)};
    return cmocka_run_group_tests_name("g", tests, every_seventh_setup, NULL);
}
