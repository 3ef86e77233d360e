#include "trouble.h"

#include <check.h>

#define TEST(letter)                         \
    START_TEST(letter)                       \
    {                                        \
        ck_assert(trouble_call(#letter[0])); \
    }                                        \
    END_TEST

TEST(a)
TEST(b)
TEST(c)

static TCase *add_suite(SRunner *runner, const char *name)
{
    Suite *suite = suite_create(name);
    TCase *tcase = tcase_create("core");
    tcase_set_timeout(tcase, 0);
    suite_add_tcase(suite, tcase);
    srunner_add_suite(runner, suite);
    return tcase;
}

int main(void)
{
    SRunner *runner = srunner_create(NULL);
    TCase *first = add_suite(runner, trouble_begin());
    tcase_add_test(first, a);
    tcase_add_test(first, b);
    tcase_add_test(add_suite(runner, "second"), c);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    trouble_end();
    return failures;
}
