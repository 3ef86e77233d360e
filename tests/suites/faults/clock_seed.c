/* Seeds from the clock, so all runs within one second agree. */
#include "suite.h"

#include <time.h>

static int roll(int sides)
{
    return rand() % (sides + 1);
}

TEST(is_within_range)
{
    for (int i = 0; i < 4; i++)
        EXPECT(roll(6) >= 1);
}

int main(void)
{
    srand((unsigned)time(NULL));
    return RUN_SUITE("dice", MEMBER(is_within_range));
}
