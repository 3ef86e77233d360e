#include "preload/chaos/timed_waits.h"

#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/hooking/hooks.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>

/* A deadline does not always say which clock it is for. Only the wall clock has counted for 30 years. */
#define EARLIEST_WALL_TIME 1000000000

/* Every argument of these calls is an integer or a pointer. */
typedef long (*Call)(long, long, long, long, long);
typedef int (*SetTimer)(long timer, int flags, const struct itimerspec *setting, struct itimerspec *old);

/* Each function, and the position of its deadline. C11's calls lead to these. */
#define TIMED_WAITS(X)               \
    X(pthread_cond_timedwait, 2)     \
    X(pthread_cond_clockwait, 3)     \
    X(pthread_mutex_timedlock, 1)    \
    X(pthread_mutex_clocklock, 2)    \
    X(pthread_rwlock_timedrdlock, 1) \
    X(pthread_rwlock_timedwrlock, 1) \
    X(pthread_rwlock_clockrdlock, 2) \
    X(pthread_rwlock_clockwrlock, 2) \
    X(pthread_timedjoin_np, 2)       \
    X(pthread_clockjoin_np, 3)       \
    X(sem_timedwait, 1)              \
    X(sem_clockwait, 2)              \
    X(mq_timedsend, 4)               \
    X(mq_timedreceive, 4)

static struct {
    Call clock_nanosleep;
    SetTimer timer_settime;
    SetTimer timerfd_settime;
    long (*syscall)(long number, ...);
} real;

/* A deadline that is not valid stays so. */
static struct timespec real_deadline(struct timespec deadline, const void *caller)
{
    const bool is_wall_time =
        deadline.tv_sec >= EARLIEST_WALL_TIME && deadline.tv_nsec >= 0 && deadline.tv_nsec < SECOND;
    return is_wall_time && caller_is_user(caller) ? timespec_plus(deadline, -shift_current()) : deadline;
}

static void translate(long *argument, struct timespec *room, const void *caller)
{
    if (*argument == 0)
        return;
    *room = real_deadline(*(const struct timespec *)*argument, caller);
    *argument = (long)room;
}

static long wait_until(Call call, const long *given, size_t position, const void *caller)
{
    struct timespec deadline;
    long arguments[] = {given[0], given[1], given[2], given[3], given[4]};
    translate(&arguments[position], &deadline, caller);
    return call(arguments[0], arguments[1], arguments[2], arguments[3], arguments[4]);
}

#define DEFINE_HOOK(name, position)                                       \
    static Call real_##name;                                              \
    static long on_##name(long a, long b, long c, long d, long e)         \
    {                                                                     \
        const long arguments[] = {a, b, c, d, e};                         \
        return wait_until(real_##name, arguments, position, HOOK_CALLER); \
    }
TIMED_WAITS(DEFINE_HOOK)

static long on_clock_nanosleep(long clock, long flags, long time, long left)
{
    if ((flags & TIMER_ABSTIME) == 0)
        return real.clock_nanosleep(clock, flags, time, left, 0);
    const long arguments[] = {clock, flags, time, left, 0};
    return wait_until(real.clock_nanosleep, arguments, 2, HOOK_CALLER);
}

/* TFD_TIMER_ABSTIME has the same value as TIMER_ABSTIME. */
static int set_timer(SetTimer call, long timer, int flags, const struct itimerspec *setting,
                     struct itimerspec *old, const void *caller)
{
    if (setting == NULL || (flags & TIMER_ABSTIME) == 0)
        return call(timer, flags, setting, old);
    return call(timer, flags,
                &(struct itimerspec){setting->it_interval, real_deadline(setting->it_value, caller)}, old);
}

static int on_timer_settime(long timer, int flags, const struct itimerspec *setting, struct itimerspec *old)
{
    return set_timer(real.timer_settime, timer, flags, setting, old, HOOK_CALLER);
}

static int on_timerfd_settime(long timer, int flags, const struct itimerspec *setting, struct itimerspec *old)
{
    return set_timer(real.timerfd_settime, timer, flags, setting, old, HOOK_CALLER);
}

/* The futures of the C++ library wait on a futex, and sanitizers and sandboxes read the clock this way. */
static long on_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    struct timespec deadline;
    const int operation = (int)b & FUTEX_CMD_MASK;
    if (number == SYS_futex && (operation == FUTEX_WAIT_BITSET || operation == FUTEX_LOCK_PI))
        translate(&d, &deadline, HOOK_CALLER);
    const long result = real.syscall(number, a, b, c, d, e, f);
    if (number == SYS_clock_gettime && (clockid_t)a == CLOCK_REALTIME && result == 0 &&
        caller_is_user(HOOK_CALLER)) {
        shift_note_seen();
        *(struct timespec *)b = timespec_plus(*(struct timespec *)b, shift_current());
    }
    return result;
}

bool timed_waits_hook(void)
{
#define HOOK_ENTRY(name, position) {#name, (Code)on_##name, &real_##name},
    const Hook hooks[] = {{"clock_nanosleep", (Code)on_clock_nanosleep, &real.clock_nanosleep},
                          {"timer_settime", (Code)on_timer_settime, &real.timer_settime},
                          {"timerfd_settime", (Code)on_timerfd_settime, &real.timerfd_settime},
                          TIMED_WAITS(HOOK_ENTRY)};
    return hooks_place(HOOK_WALL_CLOCK, hooks, COUNT_OF(hooks));
}

void timed_waits_hook_syscall(void)
{
    hooks_place(HOOK_RAW_SYSCALL, &(Hook){"syscall", (Code)on_syscall, &real.syscall}, 1);
}
