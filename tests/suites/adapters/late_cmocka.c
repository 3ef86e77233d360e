/* A table that is completed during the run, and tests that read errno without clearing it. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static struct CMUnitTest tests[3];

static void checks_its_state(void **state)
{
    assert_int_equal(errno, EDOM);
    assert_non_null(*state);
    tests[2].initial_state = "from the test before";
}

static int gives_state(void **state)
{
    *state = "from a setup that was added";
    return 0;
}

static int group_setup(void **state)
{
    (void)state;
    assert_int_equal(errno, EDOM);
    tests[0].setup_func = gives_state;
    tests[1].initial_state = "from the group setup";
    return 0;
}

int main(void)
{
    for (size_t i = 0; i < 3; i++)
        tests[i] = (struct CMUnitTest)cmocka_unit_test(checks_its_state);
    /* The first output may set errno. */
    print_message("starting\n");
    errno = EDOM;
    const int failures = cmocka_run_group_tests(tests, group_setup, NULL);
    return errno == EDOM ? failures : 9;
}
