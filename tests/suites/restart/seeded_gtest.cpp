#include "seeded.h"

#include <gtest/gtest.h>

#define SUITE(name)                                                                     \
    TEST(name, Draws)                                                                   \
    {                                                                                   \
        EXPECT_TRUE(note_draw(#name, testing::UnitTest::GetInstance()->random_seed())); \
        printf("flag %d\n", static_cast<int>(testing::GTEST_FLAG(random_seed)));        \
    }

SUITE(A)
SUITE(B)
SUITE(C)
SUITE(D)
SUITE(E)
SUITE(F)

int main(int argc, char **argv)
{
    testing::InitGoogleTest(&argc, argv);
    return RUN_ALL_TESTS();
}
