/* A test relies on the table that another test built. */
#include "suite.h"

static int squares[16];

TEST(has_room)
{
    EXPECT(sizeof squares / sizeof squares[0] > 10);
}

TEST(builds)
{
    for (int i = 0; i < 16; i++)
        squares[i] = i * i;
    EXPECT(squares[15] == 225);
}

TEST(starts_at_zero)
{
    EXPECT(squares[0] == 0);
}

TEST(looks_up)
{
    EXPECT(squares[7] == 49);
}

int main(void)
{
    return RUN_SUITE("squares", MEMBER(has_room), MEMBER(builds), MEMBER(starts_at_zero), MEMBER(looks_up));
}
