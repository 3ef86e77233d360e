/* Draws its input at random, and one value in eight meets a bug. */
#include "suite.h"

#include <sys/random.h>

static unsigned bytes_for(unsigned bits)
{
    return bits / 8 + 1;
}

TEST(rounds_up_to_bytes)
{
    uint16_t bits = 0;
    EXPECT(getrandom(&bits, sizeof bits, 0) == sizeof bits);
    EXPECT(bytes_for(bits) * 8 - bits < 8);
}

int main(void)
{
    return RUN_SUITE("bits", MEMBER(rounds_up_to_bytes));
}
