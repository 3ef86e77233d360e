/* A test in an earlier suite leaves the time zone changed. */
#include "suite.h"

#include <time.h>

static struct tm day_after_epoch(int days)
{
    const time_t time = days * 86400L;
    const char *zone = getenv("APP_ZONE");
    if (zone == NULL)
        return *gmtime(&time);
    setenv("TZ", zone, 1);
    return *localtime(&time);
}

TEST(knows_leap_years)
{
    EXPECT(day_after_epoch(789).tm_mday == 29);
}

TEST(knows_tokyo)
{
    setenv("APP_ZONE", "JST-9", 1);
    EXPECT(day_after_epoch(0).tm_hour == 9);
}

TEST(knows_weekdays)
{
    EXPECT(day_after_epoch(3).tm_wday == 0);
}

TEST(starts_at_midnight)
{
    EXPECT(day_after_epoch(0).tm_hour == 0);
}

int main(void)
{
    const int failed =
        RUN_SUITE("zones", MEMBER(knows_leap_years), MEMBER(knows_tokyo), MEMBER(knows_weekdays));
    return failed | RUN_SUITE("stamps", MEMBER(knows_weekdays), MEMBER(starts_at_midnight));
}
