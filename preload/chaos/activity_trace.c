#include "preload/chaos/activity_trace.h"

#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/chaos/trace.h"

#include <time.h>

static TraceKind kind_of_clock(long clock)
{
    return clock_is_wall((clockid_t)clock) ? TRACE_CLOCK : TRACE_TIMER;
}

/* Each function, its kind, and when a call counts, in terms of the arguments a to f. */
#define CALLS(X)                                 \
    X(fork, TRACE_CHILD, true)                   \
    X(posix_spawn, TRACE_CHILD, true)            \
    X(posix_spawnp, TRACE_CHILD, true)           \
    X(clock_nanosleep, TRACE_SLEEP, true)        \
    X(poll, TRACE_SLEEP, (int)c > 0)             \
    X(ppoll, TRACE_SLEEP, c != 0)                \
    X(select, TRACE_SLEEP, e != 0)               \
    X(pselect, TRACE_SLEEP, e != 0)              \
    X(epoll_wait, TRACE_SLEEP, (int)d > 0)       \
    X(epoll_pwait, TRACE_SLEEP, (int)d > 0)      \
    X(pthread_cond_timedwait, TRACE_SLEEP, true) \
    X(pthread_cond_clockwait, TRACE_SLEEP, true) \
    X(sem_timedwait, TRACE_SLEEP, true)          \
    X(alarm, TRACE_SLEEP, (unsigned)a > 0)       \
    X(setitimer, TRACE_SLEEP, true)              \
    X(timer_settime, TRACE_SLEEP, true)          \
    X(timerfd_settime, TRACE_SLEEP, true)        \
    X(clock_gettime, kind_of_clock(a), true)     \
    X(gettimeofday, TRACE_CLOCK, true)           \
    X(time, TRACE_CLOCK, true)                   \
    X(getrusage, TRACE_TIMER, true)              \
    X(connect, TRACE_OUTSIDE, true)              \
    X(sendto, TRACE_OUTSIDE, e != 0)             \
    X(getaddrinfo, TRACE_OUTSIDE, true)

/* Every argument of these calls is an integer or a pointer. */
#define DEFINE_HOOK(name, kind, counts)                                   \
    static Code real_##name;                                              \
    static long on_##name(long a, long b, long c, long d, long e, long f) \
    {                                                                     \
        if ((counts) && caller_is_user(HOOK_CALLER))                      \
            trace_note(kind, #name);                                      \
        return HOOK_PASS_ON(real_##name, a, b, c, d, e, f);               \
    }
CALLS(DEFINE_HOOK)

static int (*real_pthread_create)(long, long, long, long);
static pid_t (*real_getpid)(void);

/* The call comes through the library's own export of this name. */
static int on_pthread_create(long a, long b, long c, long d)
{
    trace_note(TRACE_THREAD, "pthread_create");
    return real_pthread_create(a, b, c, d);
}

/* The library asks for its process on the way to knowing who called. */
static pid_t on_getpid(void)
{
    if (!caller_is_libc(HOOK_CALLER) && caller_is_user(HOOK_CALLER))
        trace_note(TRACE_PROCESS_ID, "getpid");
    return real_getpid();
}

void activity_trace_start(void)
{
#define HOOK_ENTRY(name, ...) {#name, (Code)on_##name, &real_##name},
    const Hook hooks[] = {HOOK_ENTRY(pthread_create, 0) HOOK_ENTRY(getpid, 0) CALLS(HOOK_ENTRY)};
    hooks_place(HOOK_TRACE, hooks, COUNT_OF(hooks));
}
