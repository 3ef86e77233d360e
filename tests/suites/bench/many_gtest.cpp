// 200 tests that do next to nothing.
#include <gtest/gtest.h>

class Many : public testing::TestWithParam<int>
{
};

TEST_P(Many, Trivial)
{
    EXPECT_GE(GetParam(), 0);
}

INSTANTIATE_TEST_SUITE_P(All, Many, testing::Range(0, 200));
