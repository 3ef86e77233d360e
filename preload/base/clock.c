#include "preload/base/clock.h"

#include <errno.h>

static Nanoseconds read_clock(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

Nanoseconds clock_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

Nanoseconds clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct timespec clock_timespec(Nanoseconds duration)
{
    return (struct timespec){.tv_sec = (time_t)(duration / SECOND), .tv_nsec = (long)(duration % SECOND)};
}

void clock_sleep(Nanoseconds duration)
{
    struct timespec left = clock_timespec(duration);
    while (duration > 0 && nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}
