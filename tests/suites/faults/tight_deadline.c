/* Gives 1 ms of work 5 ms on the wall clock. There is no second thread. */
#include "suite.h"

#include <time.h>

static double milliseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static void encode_frame(void)
{
    const double end = milliseconds(CLOCK_THREAD_CPUTIME_ID) + 1;
    while (milliseconds(CLOCK_THREAD_CPUTIME_ID) < end)
        continue;
}

TEST(keeps_up)
{
    const double start = milliseconds(CLOCK_MONOTONIC);
    encode_frame();
    EXPECT(milliseconds(CLOCK_MONOTONIC) - start < 5);
}

int main(void)
{
    return RUN_SUITE("codec", MEMBER(keeps_up));
}
