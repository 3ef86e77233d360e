#include "trouble.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define TEST(letter)                           \
    static void letter(void **state)           \
    {                                          \
        (void)state;                           \
        assert_true(trouble_call(#letter[0])); \
    }

TEST(a)
TEST(b)
TEST(c)

int main(void)
{
    const struct CMUnitTest first[] = {cmocka_unit_test(a), cmocka_unit_test(b)};
    const struct CMUnitTest second[] = {cmocka_unit_test(c)};
    int failures = cmocka_run_group_tests_name(trouble_begin(), first, NULL, NULL);
    failures += cmocka_run_group_tests(second, NULL, NULL);
    trouble_end();
    return failures;
}
