/* Is simply wrong. */
#include "suite.h"

static bool is_leap(int year)
{
    return year % 4 == 0;
}

TEST(knows_2000)
{
    EXPECT(is_leap(2000));
}

TEST(knows_1900)
{
    EXPECT(!is_leap(1900));
}

int main(void)
{
    return RUN_SUITE("calendar", MEMBER(knows_2000), MEMBER(knows_1900));
}
