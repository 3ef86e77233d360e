#include "repeat.h"

#include <unity_fixture.h>

TEST_GROUP(group);

TEST_SETUP(group)
{
}

TEST_TEAR_DOWN(group)
{
}

TEST(group, flake)
{
    TEST_ASSERT_EQUAL_INT(2, repeat_current_attempt());
}

IGNORE_TEST(group, ignored)
{
}

TEST(group, protects_itself)
{
    if (TEST_PROTECT())
        TEST_ABORT();
}

static void run_all(void)
{
    RUN_TEST_CASE(group, ignored);
    RUN_TEST_CASE(group, protects_itself);
    RUN_TEST_CASE(group, flake);
}

int main(int argc, const char **argv)
{
    return UnityMain(argc, argv, run_all);
}
