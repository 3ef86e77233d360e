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

TEST(clock_readings)
{
    time_t readings[2] = {time(NULL), 0};
    readings[1] = time(NULL);
    printf("seen clock");
    for (size_t i = 0; i < 2; i++) {
        char text[32];
        strftime(text, sizeof text, "%FT%T", localtime(&readings[i]));
        printf(" %s", text);
    }
    printf("\n");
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
    return RUN_SUITE("around", MEMBER(clock_readings), MEMBER(stack), MEMBER(machine));
}
