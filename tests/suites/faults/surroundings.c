/* Prints what a test finds around it, as lines of `seen NAME VALUE...`. With FAIL set, each test then fails.
 */
#include "suite.h"

#include <dirent.h>
#include <locale.h>
#include <pthread.h>
#include <sys/stat.h>
#include <time.h>

static char zone_in_main[64];
static const char *locale_in_main;

static void finish(void)
{
    fflush(stdout);
    EXPECT(getenv("FAIL") == NULL);
}

static struct timespec read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now;
}

TEST(clock_readings)
{
    const time_t first = read_clock(CLOCK_REALTIME).tv_sec;
    const time_t second = time(NULL);
    printf("seen clock");
    for (time_t shown = first; shown <= first + 1; shown++) {
        char text[32];
        strftime(text, sizeof text, "%FT%T", localtime(&shown));
        printf(" %s", text);
    }
    printf(" %d\n", (int)(second - first));
    finish();
}

TEST(many_readings)
{
    printf("seen years");
    for (int i = 0; i < 40; i++)
        printf(" %d", gmtime(&(time_t){time(NULL)})->tm_year);
    printf("\n");
    finish();
}

TEST(two_clocks)
{
    time(NULL);
    const time_t precise = read_clock(CLOCK_REALTIME).tv_sec;
    printf("seen lag %d\n", (int)(precise - time(NULL)));
    finish();
}

/* The nanoseconds of the first reading, and the microseconds to the second. */
TEST(elapsed)
{
    const struct timespec first = read_clock(CLOCK_MONOTONIC);
    const struct timespec second = read_clock(CLOCK_MONOTONIC);
    printf("seen elapsed %ld %ld\n", first.tv_nsec,
           (long)(second.tv_sec - first.tv_sec) * 1000000 + second.tv_nsec / 1000 - first.tv_nsec / 1000);
    finish();
}

static __attribute__((noinline)) void *print_unused_stack(void *name)
{
    volatile unsigned char unset[20000];
    /* NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): what it holds is the point. */
    printf("seen %s %d\n", (const char *)name, unset[0]);
    return NULL;
}

TEST(stack)
{
    print_unused_stack("stack");
    pthread_t thread;
    pthread_create(&thread, NULL, print_unused_stack, "thread-stack");
    pthread_join(thread, NULL);
    finish();
}

TEST(machine)
{
    const mode_t mask = umask(0);
    umask(mask);
    printf("seen machine %s %s %03o\nseen entries", zone_in_main, locale_in_main, mask);
    DIR *folder = opendir(".");
    for (const struct dirent *entry = readdir(folder); entry != NULL; entry = readdir(folder))
        printf(" %s", entry->d_name);
    closedir(folder);
    printf("\n");
    finish();
}

int main(void)
{
    snprintf(zone_in_main, sizeof zone_in_main, "%s", getenv("TZ") != NULL ? getenv("TZ") : "none");
    locale_in_main = setlocale(LC_ALL, "");
    return RUN_SUITE("around", MEMBER(clock_readings), MEMBER(many_readings), MEMBER(two_clocks),
                     MEMBER(elapsed), MEMBER(stack), MEMBER(machine));
}
