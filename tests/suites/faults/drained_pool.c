/* Two tests each keep a connection, and only both together leave too few. */
#include "suite.h"

static int idle = 3;

static bool take(int count)
{
    if (idle < count)
        return false;
    idle -= count;
    return true;
}

static bool use(int count)
{
    if (!take(count))
        return false;
    idle += count;
    return true;
}

TEST(reads)
{
    EXPECT(use(1));
}

TEST(times_out)
{
    EXPECT(take(1));
}

TEST(writes)
{
    EXPECT(use(1));
}

TEST(is_refused)
{
    EXPECT(take(1));
}

TEST(copies)
{
    EXPECT(use(2));
}

int main(void)
{
    return RUN_SUITE("pool", MEMBER(reads), MEMBER(times_out), MEMBER(writes), MEMBER(is_refused),
                     MEMBER(copies));
}
