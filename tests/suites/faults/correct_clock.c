/* Correct uses of the wall clock. With EARLY set, main() reads the clock and makes a file before the tests
 * run. */
#include "suite.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <threads.h>
#include <time.h>

enum { PATIENCE_IN_SECONDS = 600 };

static time_t started;
static FILE *early_file;
static struct stat early_status;

static long long nanoseconds(struct timespec time)
{
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static long long now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return nanoseconds(time);
}

static struct timespec deadline;

static const struct timespec *soon(clockid_t clock)
{
    const long long end = now(clock) + 2000000;
    deadline = (struct timespec){end / 1000000000, end % 1000000000};
    return &deadline;
}

/* A wait that missed the shift ends too early, or so late that the test hangs. */
#define EXPECT_WAIT(clock, condition) EXPECT((condition) && now(clock) >= nanoseconds(deadline))

TEST(waits_end_on_time)
{
    pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
    pthread_mutex_lock(&lock);
    EXPECT_WAIT(CLOCK_REALTIME, pthread_cond_timedwait(&condition, &lock, soon(CLOCK_REALTIME)) == ETIMEDOUT);
    EXPECT_WAIT(CLOCK_MONOTONIC, pthread_cond_clockwait(&condition, &lock, CLOCK_MONOTONIC,
                                                        soon(CLOCK_MONOTONIC)) == ETIMEDOUT);
    EXPECT_WAIT(CLOCK_REALTIME, pthread_mutex_timedlock(&lock, soon(CLOCK_REALTIME)) == ETIMEDOUT);
    pthread_mutex_unlock(&lock);
    sem_t empty;
    sem_init(&empty, 0, 0);
    EXPECT_WAIT(CLOCK_REALTIME, sem_timedwait(&empty, soon(CLOCK_REALTIME)) == -1 && errno == ETIMEDOUT);
    EXPECT(sem_timedwait(&empty, &(struct timespec){time(NULL), -1}) == -1 && errno == EINVAL);
    mtx_t standard_lock;
    cnd_t standard_condition;
    mtx_init(&standard_lock, mtx_plain);
    cnd_init(&standard_condition);
    mtx_lock(&standard_lock);
    EXPECT_WAIT(CLOCK_REALTIME,
                cnd_timedwait(&standard_condition, &standard_lock, soon(CLOCK_REALTIME)) == thrd_timedout);
    EXPECT_WAIT(CLOCK_REALTIME,
                clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, soon(CLOCK_REALTIME), NULL) == 0);
    int word = 0;
    EXPECT_WAIT(CLOCK_REALTIME, syscall(SYS_futex, &word, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME, 0,
                                        soon(CLOCK_REALTIME), NULL, FUTEX_BITSET_MATCH_ANY) == -1);
    const int timer = timerfd_create(CLOCK_REALTIME, 0);
    uint64_t expiries = 0;
    timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = *soon(CLOCK_REALTIME)}, NULL);
    EXPECT_WAIT(CLOCK_REALTIME, read(timer, &expiries, sizeof expiries) == sizeof expiries);
    close(timer);
}

TEST(all_readings_agree)
{
    time_t (*volatile through_a_pointer)(time_t *) = time;
    struct timeval middle;
    struct timespec last;
    const time_t first = through_a_pointer(NULL);
    gettimeofday(&middle, NULL);
    timespec_get(&last, TIME_UTC);
    EXPECT(first <= middle.tv_sec && middle.tv_sec <= last.tv_sec &&
           last.tv_sec - first < PATIENCE_IN_SECONDS);
}

TEST(a_new_file_has_the_present_time)
{
    const long long before = now(CLOCK_REALTIME_COARSE);
    FILE *file = tmpfile();
    struct stat status;
    struct statx extended;
    EXPECT(fstat(fileno(file), &status) == 0 &&
           statx(fileno(file), "", AT_EMPTY_PATH, STATX_MTIME, &extended) == 0);
    EXPECT(before <= nanoseconds(status.st_mtim) && nanoseconds(status.st_mtim) <= now(CLOCK_REALTIME));
    EXPECT(extended.stx_mtime.tv_sec == status.st_mtime);
    fclose(file);
}

TEST(a_given_time_is_kept)
{
    FILE *file = tmpfile();
    const long long present = now(CLOCK_REALTIME);
    const long long wanted[] = {present, present - 1000000, present - 3600000000000, 1234567890123456789};
    for (size_t i = 0; i < sizeof wanted / sizeof wanted[0]; i++) {
        const struct timespec time = {wanted[i] / 1000000000, wanted[i] % 1000000000};
        struct stat status;
        EXPECT(futimens(fileno(file), (struct timespec[]){time, time}) == 0 &&
               fstat(fileno(file), &status) == 0);
        EXPECT(nanoseconds(status.st_mtim) == wanted[i]);
    }
    fclose(file);
}

TEST(another_program_has_the_same_clock)
{
    const time_t before = time(NULL);
    FILE *date = popen("date +%s", "r");
    long told = 0;
    EXPECT(fscanf(date, "%ld", &told) == 1 && pclose(date) == 0);
    EXPECT(before <= told && told <= now(CLOCK_REALTIME) / 1000000000);
}

TEST(what_main_saw_still_holds)
{
    struct stat status;
    if (early_file == NULL)
        return;
    EXPECT(time(NULL) >= started && time(NULL) - started < PATIENCE_IN_SECONDS);
    EXPECT(fstat(fileno(early_file), &status) == 0);
    EXPECT(nanoseconds(status.st_mtim) == nanoseconds(early_status.st_mtim));
}

int main(void)
{
    if (getenv("EARLY") != NULL) {
        started = time(NULL);
        early_file = tmpfile();
        fstat(fileno(early_file), &early_status);
    }
    return RUN_SUITE("clock", MEMBER(waits_end_on_time), MEMBER(all_readings_agree),
                     MEMBER(a_new_file_has_the_present_time), MEMBER(a_given_time_is_kept),
                     MEMBER(another_program_has_the_same_clock), MEMBER(what_main_saw_still_holds));
}
