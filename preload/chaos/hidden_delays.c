#include "preload/chaos/hidden_delays.h"

#include "preload/base/files.h"
#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#define LONGEST_EXTRA_SLEEP (200 * MILLISECOND)

enum { EXTRA_SLEEP_FACTOR = 2 };

static _Thread_local struct {
    pid_t thread;       /* that owns these counts; a forked child starts anew */
    Nanoseconds queued; /* when the clock was last read */
    Nanoseconds hidden;
} own __attribute__((tls_model("initial-exec")));

static struct {
    int (*clock_gettime)(clockid_t clock, struct timespec *now);
    int (*nanosleep)(const struct timespec *duration, struct timespec *left);
    int (*gettimeofday)(struct timeval *time, void *zone);
} real;

/* How long this thread has been ready to run without a processor. */
static Nanoseconds time_in_queue(void)
{
    const int saved_errno = errno;
    char numbers[128];
    const char *second =
        read_small_file("/proc/thread-self/schedstat", numbers, sizeof numbers) ? strchr(numbers, ' ') : NULL;
    errno = saved_errno;
    return second != NULL ? strtoll(second, NULL, 10) : 0;
}

static int read_without_delays(clockid_t clock, struct timespec *now)
{
    int result = 0;
    Nanoseconds queued = time_in_queue();
    for (Nanoseconds before = -1; before != queued; queued = time_in_queue()) {
        before = queued;
        result = real.clock_gettime(clock, now);
    }
    if (own.thread == gettid())
        own.hidden += queued - own.queued;
    own.thread = gettid();
    own.queued = queued;
    if (result == 0)
        *now = timespec_plus(*now, -own.hidden);
    return result;
}

static int on_clock_gettime(clockid_t clock, struct timespec *now)
{
    const bool counts_processor_time =
        clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID || clock == CLOCK_THREAD_CPUTIME_ID;
    return counts_processor_time || !caller_is_user_or_hook(HOOK_CALLER)
               ? (int)HOOK_PASS_ON(real.clock_gettime, clock, (long)now)
               : read_without_delays(clock, now);
}

static int on_gettimeofday(struct timeval *time, void *zone)
{
    struct timespec now = {0};
    const int result = real.gettimeofday(time, zone);
    if (result == 0 && time != NULL && caller_is_user_or_hook(HOOK_CALLER) &&
        read_without_delays(CLOCK_REALTIME, &now) == 0)
        *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return result;
}

static int on_nanosleep(const struct timespec *duration, struct timespec *left)
{
    struct timespec before = {0};
    struct timespec after = {0};
    const Nanoseconds wanted = duration != NULL ? nanoseconds_of(*duration) : 0;
    read_without_delays(CLOCK_MONOTONIC, &before);
    const int result = real.nanosleep(duration, left);
    if (result != 0)
        return result;
    clock_sleep(wanted < LONGEST_EXTRA_SLEEP / EXTRA_SLEEP_FACTOR ? wanted * EXTRA_SLEEP_FACTOR
                                                                  : LONGEST_EXTRA_SLEEP);
    read_without_delays(CLOCK_MONOTONIC, &after);
    own.hidden += nanoseconds_of(after) - nanoseconds_of(before) - wanted;
    return 0;
}

static int on_usleep(useconds_t microseconds)
{
    const struct timespec duration = clock_timespec(microseconds * (MILLISECOND / 1000));
    return on_nanosleep(&duration, NULL);
}

bool hidden_delays_begin(void)
{
    if (getenv(VARIABLE_HIDE_DELAYS) == NULL)
        return false;
    const Hook hooks[] = {
        {"clock_gettime", (Code)on_clock_gettime, &real.clock_gettime},
        {"nanosleep", (Code)on_nanosleep, &real.nanosleep},
        {"gettimeofday", (Code)on_gettimeofday, &real.gettimeofday},
        {"usleep", (Code)on_usleep, NULL},
    };
    hooks_place(HOOK_HIDDEN_DELAYS, hooks, COUNT_OF(hooks));
    return true;
}
