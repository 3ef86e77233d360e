#include <gtest/gtest.h>

TEST(Suite, Trivial)
{
    EXPECT_EQ(1 + 1, 2);
}
