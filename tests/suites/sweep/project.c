/* The test programs of a small project. The argument picks the suite. */
#include "../outside.h"

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

static bool is_spoilt;

TEST(is_started_as_the_build_says)
{
    assert_non_null(getenv("FROM_THE_BUILD"));
    assert_int_equal(access("in-own-folder", F_OK), 0);
}

TEST(first_victim)
{
    assert_false(is_spoilt);
}

TEST(second_victim)
{
    assert_true(!is_spoilt);
}

TEST(spoils)
{
    is_spoilt = true;
}

TEST(passes)
{
}

TEST(fails)
{
    fail_msg("<b>always</b>");
}

/* In about a quarter of its calls, in no pattern, but never in the first. */
TEST(fails_now_and_then)
{
    uint32_t mixed = (uint32_t)(outside_append("count", ".") - 1) * 2654435761U;
    mixed = (mixed ^ mixed >> 15) * 2246822519U;
    assert_int_not_equal(mixed >> 30, 3);
}

TEST(leaves_a_file)
{
    assert_true(open("left.lock", O_WRONLY | O_CREAT | O_EXCL, 0600) >= 0);
}

TEST(needs_the_server)
{
    assert_int_equal(access("server", F_OK), 0);
}

TEST(sleeps)
{
    usleep(300 * 1000);
}

#define SUITE(name, ...)                                             \
    if (strcmp(argv[argc - 1], name) == 0) {                         \
        const struct CMUnitTest tests[] = {__VA_ARGS__};             \
        return cmocka_run_group_tests_name(name, tests, NULL, NULL); \
    }
#define T cmocka_unit_test

int main(int argc, char **argv)
{
    SUITE("order", T(is_started_as_the_build_says), T(first_victim), T(second_victim), T(spoils))
    SUITE("stable", T(passes))
    SUITE("broken", T(fails))
    SUITE("flaky", T(fails_now_and_then))
    SUITE("leftover", T(leaves_a_file))
    SUITE("client", T(needs_the_server))
    SUITE("slow", T(passes), T(sleeps))
    return 0;
}
