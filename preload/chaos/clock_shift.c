#include "preload/chaos/clock_shift.h"

#include "preload/base/keep_errno.h"
#include "preload/chaos/trace.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* One for each unit that ran after the clock was seen. When the list is full, the latest is overwritten. */
enum { MOST_PERIODS = 4096 };

static struct {
    Nanoseconds since;
    Nanoseconds shift;
} periods[MOST_PERIODS];

static atomic_size_t period_count;
static atomic_bool was_seen;
static _Atomic Nanoseconds latest_file_time;

Nanoseconds real_clock(clockid_t clock)
{
    struct timespec now = {0};
    syscall(SYS_clock_gettime, clock, &now);
    return nanoseconds_of(now);
}

Nanoseconds real_wall_clock(void)
{
    return real_clock(CLOCK_REALTIME);
}

/* The kernel stamps files with this clock, which lags by up to a tick. */
static Nanoseconds coarse_wall_clock(void)
{
    return real_clock(CLOCK_REALTIME_COARSE);
}

static void add_period(size_t index, Nanoseconds shift, Nanoseconds since)
{
    static char entry[sizeof VARIABLE_CLOCK_SHIFT + 48];
    periods[index].since = since;
    periods[index].shift = shift;
    period_count = index + 1;
    snprintf(entry, sizeof entry, VARIABLE_CLOCK_SHIFT "=%" PRId64 ":%" PRId64, shift, periods[0].since);
    putenv(entry);
}

void shift_replace(Nanoseconds shift, Nanoseconds since)
{
    add_period(0, shift, since);
}

void shift_change(Nanoseconds shift)
{
    while (coarse_wall_clock() <= latest_file_time)
        clock_sleep(MILLISECOND);
    add_period(period_count < MOST_PERIODS ? period_count : MOST_PERIODS - 1, shift, coarse_wall_clock());
}

Nanoseconds shift_current(void)
{
    const size_t count = period_count;
    return count == 0 ? 0 : periods[count - 1].shift;
}

Nanoseconds shift_at(Nanoseconds real_time)
{
    for (size_t i = period_count; i-- > 0;) {
        if (periods[i].since <= real_time)
            return periods[i].shift;
    }
    return 0;
}

void shift_note_seen(void)
{
    if (!was_seen && !atomic_exchange(&was_seen, true) && trace_is_on())
        trace_add(TRACE_CLOCK, 0, "wall clock");
}

bool shift_was_seen(void)
{
    return was_seen;
}

void shift_note_file_time(Nanoseconds real_time)
{
    if (period_count > 0 && real_time >= periods[0].since)
        shift_note_seen();
    if (real_time > latest_file_time)
        latest_file_time = real_time;
}

bool clock_is_wall(clockid_t clock)
{
    return clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_REALTIME_ALARM ||
           clock == CLOCK_TAI;
}

void clock_wait_until(clockid_t clock, Nanoseconds due)
{
    KEEP_ERRNO;
    for (Nanoseconds left; (left = due - real_clock(clock)) > 0;) {
        /* A coarse clock may be a moment short of `due` for a whole tick. */
        const struct timespec pause =
            clock_timespec(left + (clock == CLOCK_REALTIME_COARSE) * MILLISECOND / 4);
        syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &pause, NULL);
    }
}

Nanoseconds nanoseconds_of(struct timespec time)
{
    const Nanoseconds limit = INT64_MAX / SECOND - 2;
    const Nanoseconds seconds = time.tv_sec;
    return (seconds > limit ? limit : seconds < -limit ? -limit : seconds) * SECOND + time.tv_nsec;
}

struct timespec timespec_plus(struct timespec time, Nanoseconds difference)
{
    const Nanoseconds fraction = time.tv_nsec + difference % SECOND + SECOND;
    struct timespec sum = {.tv_nsec = (long)(fraction % SECOND)};
    return __builtin_add_overflow(time.tv_sec, difference / SECOND + fraction / SECOND - 1, &sum.tv_sec)
               ? time
               : sum;
}
