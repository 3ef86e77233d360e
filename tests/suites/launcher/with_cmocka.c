#include "script.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static void steady(void **state)
{
    (void)state;
    count_call("steady.calls");
}

static void flaky(void **state)
{
    (void)state;
    assert_true(flaky_passes());
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(steady), cmocka_unit_test(flaky)};
    return cmocka_run_group_tests_name("cache", tests, NULL, NULL);
}
