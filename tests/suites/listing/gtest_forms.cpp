/* The ways to define a GoogleTest test. Comments mark what list must find. */
#include <gtest/gtest.h>

static int sink;

TEST(Plain, Adds) /* test Plain/Adds */
{
    EXPECT_GE(sink, 0);
}

TEST(ring_buffer, wraps_around) /* test ring_buffer/wraps_around */
{
    EXPECT_GE(sink, -1);
}

namespace storage
{
class Cache : public testing::Test
{
  protected:
    static void SetUpTestSuite() /* fixture Cache::SetUpTestSuite */
    {
        sink++;
    }

    void TearDown() override /* fixture Cache::TearDown */
    {
        sink += 2;
    }
};

TEST_F(Cache, Evicts) /* test Cache/Evicts */
{
    EXPECT_GE(sink, -2);
}
} // namespace storage

class Sizes : public testing::TestWithParam<int>
{
};

TEST_P(Sizes, Fit) /* test Sizes/Fit */
{
    EXPECT_GE(GetParam(), sink - 100);
}

INSTANTIATE_TEST_SUITE_P(Small, Sizes, testing::Values(1, 2));

template <typename T> class Typed : public testing::Test
{
};

using Numbers = testing::Types<char, long>;
TYPED_TEST_SUITE(Typed, Numbers);

TYPED_TEST(Typed, HasSize) /* test Typed/HasSize */
{
    EXPECT_GT(sizeof(TypeParam), 0U);
}

template <typename T> class Pattern : public testing::Test
{
};

TYPED_TEST_SUITE_P(Pattern);

TYPED_TEST_P(Pattern, IsSmall) /* test Pattern/IsSmall */
{
    EXPECT_LT(sizeof(TypeParam), 100U);
}

REGISTER_TYPED_TEST_SUITE_P(Pattern, IsSmall);
INSTANTIATE_TYPED_TEST_SUITE_P(All, Pattern, Numbers);
