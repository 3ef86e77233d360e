/* Stays the same while the library of answer.c changes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

int answer(void);

static void is_right(void **state)
{
    (void)state;
    assert_int_equal(answer(), 42);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(is_right)};
    return cmocka_run_group_tests_name("g", tests, NULL, NULL);
}
