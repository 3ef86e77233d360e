#include "suite.h"

bool (*suite_setup)(void);

#ifdef WITH_CHECK
static void set_up(void)
{
    EXPECT(suite_setup());
}

int run_suite(const char *name, const Member *members, size_t count)
{
    TTest *tests = calloc(count, sizeof *tests);
    Suite *suite = suite_create(name);
    TCase *core = tcase_create("core");
    suite_add_tcase(suite, core);
    if (suite_setup != NULL)
        tcase_add_unchecked_fixture(core, set_up, NULL);
    for (size_t i = 0; i < count; i++) {
        tests[i] = (TTest){members[i].name, members[i].function, __FILE__, __LINE__};
        tcase_add_test(core, &tests[i]);
    }
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    free(tests);
    return failed != 0;
}
#else
static int set_up(void **state)
{
    (void)state;
    return suite_setup() ? 0 : -1;
}

int run_suite(const char *name, const Member *members, size_t count)
{
    struct CMUnitTest *tests = calloc(count, sizeof *tests);
    for (size_t i = 0; i < count; i++)
        tests[i] = (struct CMUnitTest){.name = members[i].name, .test_func = members[i].function};
    const int failed = _cmocka_run_group_tests(name, tests, count, suite_setup != NULL ? set_up : NULL, NULL);
    free(tests);
    return failed != 0;
}
#endif
