/* Tests that seed C++'s generators. One input in four is bad. */
#include <gtest/gtest.h>

#include <random>

static void check_input(unsigned seed)
{
    const auto value = std::mt19937(seed)();
    std::cout << "seen " << value << std::endl;
    EXPECT_NE(value % 4, 0U);
}

TEST(draws, from_a_device)
{
    std::random_device device;
    check_input(device()); /* from_a_device */
}

TEST(draws, from_the_frameworks_seed)
{
    check_input(testing::UnitTest::GetInstance()->random_seed()); /* from_the_frameworks_seed */
}
