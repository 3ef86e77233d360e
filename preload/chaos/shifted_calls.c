#include "preload/chaos/shifted_calls.h"

#include "preload/base/arena.h"
#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/hooking/hooks.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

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

#if defined(__x86_64__) || defined(__aarch64__)
enum { REMEMBERED_TIMES = 500 };

/* The latest times that the program gave to files, shared with the processes that it forks. */
static struct {
    atomic_size_t count;
    _Atomic Nanoseconds times[REMEMBERED_TIMES];
} * given;

static struct {
    int (*statx)(int folder, const char *path, int flags, unsigned mask, struct statx *status);
    int (*utimensat)(int folder, const char *path, const struct timespec *times, int flags);
    int (*futimens)(int file, const struct timespec *times);
    int (*utimes)(const char *path, const struct timeval *times);
    int (*lutimes)(const char *path, const struct timeval *times);
    int (*futimes)(int file, const struct timeval *times);
} real_files;

static bool was_given(Nanoseconds time)
{
    for (size_t i = 0; i < given->count && i < REMEMBERED_TIMES; i++) {
        if (given->times[i] == time)
            return true;
    }
    return false;
}

static struct timespec shown(struct timespec time, const void *caller)
{
    const Nanoseconds real_time = nanoseconds_of(time);
    /* A whole second is almost never the kernel's, which covers utime() and programs that unpack archives. */
    if (time.tv_nsec == 0 || real_time > real_wall_clock() || was_given(real_time))
        return time;
    /* stdio asks about every stream, and has no use for its times. */
    if (!caller_is_libc(caller))
        shift_note_file_time(real_time);
    return timespec_plus(time, shift_at(real_time));
}

static int show_times(int result, struct stat *status, const void *caller)
{
    if (result == 0 && caller_is_user(caller)) {
        status->st_atim = shown(status->st_atim, caller);
        status->st_mtim = shown(status->st_mtim, caller);
        status->st_ctim = shown(status->st_ctim, caller);
    }
    return result;
}

/* libc's stat functions call each other, and only the outermost may shift the times. */
static _Thread_local bool is_in_stat __attribute__((tls_model("initial-exec")));

static int stat_and_show(Code next, const long arguments[6], size_t position, const void *caller)
{
    const bool is_inner = is_in_stat;
    is_in_stat = true;
    const int result = (int)hook_pass_on(caller, next, arguments);
    is_in_stat = is_inner;
    return is_inner ? result : show_times(result, (struct stat *)arguments[position], caller);
}

/* Each function, and the position of its result. Programs built before glibc 2.33 call the old ones. */
// clang-format off
#define STAT_CALLS(X) \
    X(fstatat, 2) X(stat, 1) X(lstat, 1) X(fstat, 1)
#define OLD_STAT_CALLS(X) \
    X(__fxstatat, 3) X(__xstat, 2) X(__lxstat, 2) X(__fxstat, 2)
// clang-format on

#define DEFINE_STAT_HOOK(name, position)                                                          \
    static Code real_##name;                                                                      \
    static int on_##name(long a, long b, long c, long d, long e)                                  \
    {                                                                                             \
        return stat_and_show(real_##name, (const long[6]){a, b, c, d, e}, position, HOOK_CALLER); \
    }
STAT_CALLS(DEFINE_STAT_HOOK)
OLD_STAT_CALLS(DEFINE_STAT_HOOK)

static int on_statx(int folder, const char *path, int flags, unsigned mask, struct statx *status)
{
    const int result = real_files.statx(folder, path, flags, mask, status);
    if (result != 0 || !caller_is_user(HOOK_CALLER))
        return result;
    struct statx_timestamp *const stamps[] = {&status->stx_atime, &status->stx_btime, &status->stx_ctime,
                                              &status->stx_mtime};
    for (size_t i = 0; i < COUNT_OF(stamps); i++) {
        const struct timespec time =
            shown((struct timespec){stamps[i]->tv_sec, stamps[i]->tv_nsec}, HOOK_CALLER);
        stamps[i]->tv_sec = time.tv_sec;
        stamps[i]->tv_nsec = (uint32_t)time.tv_nsec;
    }
    return result;
}

static int remember(int result, const struct timespec *times)
{
    for (size_t i = 0; result == 0 && times != NULL && i < 2; i++) {
        if (times[i].tv_nsec > 0 && times[i].tv_nsec < SECOND)
            given->times[given->count++ % REMEMBERED_TIMES] = nanoseconds_of(times[i]);
    }
    return result;
}

static int remember_microseconds(int result, const struct timeval *times)
{
    if (result != 0 || times == NULL)
        return result;
    return remember(result, (struct timespec[]){{times[0].tv_sec, times[0].tv_usec * 1000},
                                                {times[1].tv_sec, times[1].tv_usec * 1000}});
}

static int on_utimensat(int folder, const char *path, const struct timespec *times, int flags)
{
    return remember(real_files.utimensat(folder, path, times, flags), times);
}

static int on_futimens(int file, const struct timespec *times)
{
    return remember(real_files.futimens(file, times), times);
}

static int on_utimes(const char *path, const struct timeval *times)
{
    return remember_microseconds(real_files.utimes(path, times), times);
}

static int on_lutimes(const char *path, const struct timeval *times)
{
    return remember_microseconds(real_files.lutimes(path, times), times);
}

static int on_futimes(int file, const struct timeval *times)
{
    return remember_microseconds(real_files.futimes(file, times), times);
}

bool file_times_hook(void)
{
#define STAT_ENTRY(name, position) {#name, (Code)on_##name, &real_##name},
    const Hook hooks[] = {{"statx", (Code)on_statx, &real_files.statx},
                          {"utimensat", (Code)on_utimensat, &real_files.utimensat},
                          {"futimens", (Code)on_futimens, &real_files.futimens},
                          STAT_CALLS(STAT_ENTRY)};
    /* Seldom used, so the fallback will do for one that cannot be patched. */
    const Hook older_calls[] = {{"utimes", (Code)on_utimes, &real_files.utimes},
                                {"lutimes", (Code)on_lutimes, &real_files.lutimes},
                                {"futimes", (Code)on_futimes, &real_files.futimes},
                                OLD_STAT_CALLS(STAT_ENTRY)};
    given = mmap(NULL, sizeof *given, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (given == MAP_FAILED)
        return false;
    pages_claim(given);
    hooks_place(HOOK_WALL_CLOCK, older_calls, COUNT_OF(older_calls));
    return hooks_place(HOOK_WALL_CLOCK, hooks, COUNT_OF(hooks));
}
#else
bool file_times_hook(void)
{
    return false;
}
#endif
