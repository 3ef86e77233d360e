/* Tests that depend on when they run, or on a seed. */
#include "../faults/suite.h"

#include <sys/stat.h>
#include <sys/time.h>
#include <time.h>

enum { DAY = 24 * 60 * 60 };

TEST(two_days_are_48_hours)
{
    const time_t now = time(NULL);
    struct tm later = *localtime(&now);
    later.tm_mday += 2;
    later.tm_isdst = -1;
    EXPECT(mktime(&later) - now == 2L * DAY);
}

TEST(certificate_is_as_old_as_its_file)
{
    const time_t issued = time(NULL);
    FILE *file = tmpfile();
    usleep(100);
    fprintf(file, "%ld\n", (long)issued);
    fflush(file);
    struct stat written;
    EXPECT(fstat(fileno(file), &written) == 0 && fclose(file) == 0);
    EXPECT(written.st_mtime == issued);
}

TEST(list_expires_on_the_same_day_next_year)
{
    const time_t now = time(NULL);
    const time_t expires = now + 365L * DAY;
    const int today = gmtime(&now)->tm_mday;
    EXPECT(gmtime(&expires)->tm_mday == today);
}

TEST(timestamp_has_a_valid_day)
{
    const time_t now = time(NULL);
    const struct tm *today = localtime(&now);
    const int days_in_february = (today->tm_year + 1900) % 4 != 0 ? 29 : 28;
    EXPECT(today->tm_mon != 1 || today->tm_mday <= days_in_february);
}

static int make_pixel(void)
{
    srand((unsigned)time(NULL));
    return rand() % 256;
}

TEST(search_succeeds_within_100_tries)
{
    int tries = 0;
    while (tries < 100 && make_pixel() < 32)
        tries++;
    EXPECT(tries < 100);
}

TEST(predictions_are_accurate)
{
    int misses = 0;
    for (int i = 0; i < 100; i++)
        misses += drand48() < 0.125;
    EXPECT(misses < 17);
}

int main(int count, char **words)
{
    struct timeval now;
    if (count > 1 && strcmp(words[1], "seeded") == 0 && gettimeofday(&now, NULL) == 0)
        srand48(now.tv_usec);
    return RUN_SUITE("clock", MEMBER(two_days_are_48_hours), MEMBER(certificate_is_as_old_as_its_file),
                     MEMBER(list_expires_on_the_same_day_next_year), MEMBER(timestamp_has_a_valid_day),
                     MEMBER(search_succeeds_within_100_tries), MEMBER(predictions_are_accurate));
}
