/* No pause comes before a call that a signal can interrupt: it would use up the signal that a test waits for.
 */
#include "preload/chaos/threads.h"

#include "preload/base/vector.h"
#include "preload/chaos/alarms.h"
#include "preload/chaos/breakpoints.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/pause_points.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/stack.h"
#include "preload/chaos/traps.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"

#include <alloca.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

/* What thrd_create() passes on in place of attributes. */
#define OF_C11_THREAD ((const pthread_attr_t *)UINTPTR_MAX)

enum {
    MOST_STARTING_THREADS = 64,
    SPAWN_ARGUMENTS = 6,
    MOST_VARIABLES = 1024,
    FILLED_BESIDE_PAUSES = 16 * 1024
};

typedef void *(*Routine)(void *argument);

/* Kept off the heap, whose calls a test may count or make fail. */
typedef struct Start {
    Routine routine;
    void *argument;
    uint64_t seed;
    size_t stack_room;
    unsigned number;
    bool seems_to_block_traps;
    atomic_bool is_taken;
} Start;

static Start starts[MOST_STARTING_THREADS];

static struct {
    int (*create)(pthread_t *thread, const pthread_attr_t *attributes, Routine routine, void *argument);
    pid_t (*fork)(void);
    Code spawn;
    Code spawn_from_path;
    int (*lock)(pthread_mutex_t *mutex);
    int (*unlock)(pthread_mutex_t *mutex);
    int (*release)(pthread_rwlock_t *lock);
    int (*wait)(pthread_cond_t *condition, pthread_mutex_t *mutex);
    int (*signal)(pthread_cond_t *condition);
    int (*broadcast)(pthread_cond_t *condition);
    int (*post)(sem_t *semaphore);
    int (*usleep)(useconds_t microseconds);
    int (*nanosleep)(const struct timespec *duration, struct timespec *left);
} real;

static void pause_before(const void *caller)
{
    pause_perhaps();
    pause_point(caller, POINT_BEFORE_CALL);
}

static int pause_after(int result, const void *caller)
{
    pause_perhaps();
    pause_point(caller, POINT_AFTER_CALL);
    return result;
}

static void *start_thread(void *context)
{
    Start *start = context;
    const Routine routine = start->routine;
    void *argument = start->argument;
    const uint64_t seed = start->seed;
    const size_t stack_room = start->stack_room;
    const unsigned number = start->number;
    traps_enter_thread(start->seems_to_block_traps);
    start->is_taken = false;
    pause_as_child(seed);
    pause_points_enter_thread(number);
    if (stack_room > 0)
        stack_fill(stack_room);
    return routine(argument);
}

/* Each is given back as soon as its thread runs. */
static Start *take_start(void)
{
    for (;; sched_yield()) {
        for (Start *start = starts; start < starts + MOST_STARTING_THREADS; start++) {
            if (!atomic_exchange(&start->is_taken, true))
                return start;
        }
    }
}

static int on_create(pthread_t *thread, const pthread_attr_t *attributes, Routine routine, void *argument)
{
    if (!pauses_are_on() && !pause_points_are_on() && !stack_is_on() && !traps_are_taken_over())
        return real.create(thread, attributes, routine, argument);
    const uint64_t seed = pauses_seed_child();
    const unsigned number = pause_points_add_thread(false);
    Start *start = take_start();
    start->routine = routine;
    start->argument = argument;
    start->seed = seed;
    start->stack_room =
        stack_is_on() ? stack_room_in_thread(attributes != OF_C11_THREAD ? attributes : NULL) : 0;
    /* Filling much would slow each start, and threads that start late seldom meet. */
    if ((pause_points_are_on() || pauses_are_on()) && start->stack_room > FILLED_BESIDE_PAUSES)
        start->stack_room = FILLED_BESIDE_PAUSES;
    start->number = number;
    start->seems_to_block_traps = traps_seem_blocked();
    const int error = real.create(thread, attributes, start_thread, start);
    if (error != 0)
        start->is_taken = false;
    else
        pause_as_parent(seed);
    pause_point(HOOK_CALLER, POINT_AFTER_CALL);
    return error;
}

static pid_t on_fork(void)
{
    const uint64_t seed = pauses_seed_child();
    const unsigned number = pause_points_add_thread(true);
    const pid_t child = breakpoints_fork(real.fork);
    if (child == 0) {
        for (Start *start = starts; start < starts + MOST_STARTING_THREADS; start++)
            start->is_taken = false;
        pause_as_child(seed);
        pause_points_enter_thread(number);
    } else if (child > 0) {
        pause_as_parent(seed);
        pause_point(HOOK_CALLER, POINT_AFTER_CALL);
    }
    return child;
}

/* posix_spawn() returns only when the other program runs, so that has to stall by itself. */
static long spawn(const void *caller, Code next, long arguments[static SPAWN_ARGUMENTS])
{
    char *const *environment = (char *const *)arguments[SPAWN_ARGUMENTS - 1];
    const unsigned number = pause_points_add_thread(true);
    size_t count = 0;
    while (number != 0 && environment != NULL && environment[count] != NULL)
        count++;
    const bool has_library =
        count > 0 && count < MOST_VARIABLES && environment_value(environment, VARIABLE_INSIDE_TEST) != NULL;
    const Nanoseconds stall = has_library ? pause_points_stall_for_spawned(number) : 0;
    if (stall == 0)
        return hook_pass_on(caller, next, arguments);
    char entry[sizeof VARIABLE_LATE_START + 32];
    snprintf(entry, sizeof entry, VARIABLE_LATE_START "=%" PRId64, stall / MILLISECOND);
    char **longer = alloca((count + 2) * sizeof *longer);
    longer[0] = entry;
    memcpy((void *)(longer + 1), (const void *)environment, (count + 1) * sizeof *longer);
    arguments[SPAWN_ARGUMENTS - 1] = (long)longer;
    return hook_pass_on(caller, next, arguments);
}

static long on_spawn(long child, long path, long actions, long attributes, long arguments, long environment)
{
    return spawn(HOOK_CALLER, real.spawn, (long[]){child, path, actions, attributes, arguments, environment});
}

static long on_spawn_from_path(long child, long name, long actions, long attributes, long arguments,
                               long environment)
{
    return spawn(HOOK_CALLER, real.spawn_from_path,
                 (long[]){child, name, actions, attributes, arguments, environment});
}

void threads_start_late(char *milliseconds)
{
    const Nanoseconds length = (strtol(milliseconds, NULL, 10) & UINT16_MAX) * MILLISECOND;
    *milliseconds = '\0';
    if (length > 0)
        pause_for(length);
}

static int on_lock(pthread_mutex_t *mutex)
{
    pause_before(HOOK_CALLER);
    return real.lock(mutex);
}

static int on_unlock(pthread_mutex_t *mutex)
{
    return pause_after(real.unlock(mutex), HOOK_CALLER);
}

static int on_release(pthread_rwlock_t *lock)
{
    return pause_after(real.release(lock), HOOK_CALLER);
}

static int on_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    pause_before(HOOK_CALLER);
    const int error = real.wait(condition, mutex);
    pause_point(HOOK_CALLER, POINT_AFTER_CALL);
    return error;
}

static int on_signal(pthread_cond_t *condition)
{
    pause_before(HOOK_CALLER);
    return pause_after(real.signal(condition), HOOK_CALLER);
}

static int on_broadcast(pthread_cond_t *condition)
{
    pause_before(HOOK_CALLER);
    return pause_after(real.broadcast(condition), HOOK_CALLER);
}

static int on_post(sem_t *semaphore)
{
    return pause_after(real.post(semaphore), HOOK_CALLER);
}

static int on_usleep(useconds_t microseconds)
{
    pauses_note_sleep(microseconds * (MILLISECOND / 1000));
    return pause_after(real.usleep(microseconds), HOOK_CALLER);
}

static int on_nanosleep(const struct timespec *duration, struct timespec *left)
{
    if (duration != NULL && duration->tv_sec == 0)
        pauses_note_sleep(duration->tv_nsec);
    return pause_after(real.nanosleep(duration, left), HOOK_CALLER);
}

/* Further calls between which a race can hide, for `diagnose` where it can have no breakpoints. */
// clang-format off
#define CALLS(X) \
    X(clock_gettime) X(gettimeofday) X(sem_wait) X(pthread_cond_timedwait) X(pthread_barrier_wait) X(sleep) \
    X(clock_nanosleep) X(poll) X(read) X(write) X(send) X(recv) \
    X(close) X(bind) X(listen) X(connect) X(accept) X(kill) \
    X(pthread_kill) X(sigaction) X(signal) X(fopen) X(fclose) X(unlink)
// clang-format on

/* Every argument of these calls is an integer or a pointer. */
#define DEFINE_HOOK(name)                                          \
    static long (*real_##name)(long, long, long, long);            \
    static long at_##name(long a, long b, long c, long d)          \
    {                                                              \
        pause_point(HOOK_CALLER, POINT_BEFORE_CALL);               \
        const long result = HOOK_PASS_ON(real_##name, a, b, c, d); \
        pause_point(HOOK_CALLER, POINT_AFTER_CALL);                \
        return result;                                             \
    }
CALLS(DEFINE_HOOK)

/* A stall does the same anywhere between two of these, which spares `diagnose` most of the points. */
// clang-format off
#define TIME_CALLS(X) \
    X(clock_gettime) X(gettimeofday) X(time) X(timespec_get) X(times) X(alarm) X(setitimer) X(timer_settime) \
    X(timer_gettime) X(timerfd_settime) X(timerfd_gettime) X(sleep) X(usleep) X(nanosleep) X(clock_nanosleep) \
    X(poll) X(ppoll) X(select) X(pselect) X(epoll_wait) X(epoll_pwait) X(pthread_cond_timedwait) X(sem_timedwait)
// clang-format on

#define DEFINE_TIME_HOOK(name)                                              \
    static Code timed_##name;                                               \
    static long note_##name(long a, long b, long c, long d, long e, long f) \
    {                                                                       \
        pause_points_note_time(HOOK_CALLER);                                \
        return HOOK_PASS_ON(timed_##name, a, b, c, d, e, f);                \
    }
TIME_CALLS(DEFINE_TIME_HOOK)

bool threads_hook_starts(void)
{
    const Hook hooks[] = {
        {"pthread_create", (Code)on_create, &real.create},
        {"fork", (Code)on_fork, &real.fork},
        {"posix_spawn", (Code)on_spawn, &real.spawn},
        {"posix_spawnp", (Code)on_spawn_from_path, &real.spawn_from_path},
    };
    return hooks_place(HOOK_THREADS, hooks, COUNT_OF(hooks));
}

static void hook_meetings(void)
{
    const Hook hooks[] = {
        {"pthread_mutex_lock", (Code)on_lock, &real.lock},
        {"pthread_mutex_unlock", (Code)on_unlock, &real.unlock},
        {"pthread_rwlock_unlock", (Code)on_release, &real.release},
        {"pthread_cond_wait", (Code)on_wait, &real.wait},
        {"pthread_cond_signal", (Code)on_signal, &real.signal},
        {"pthread_cond_broadcast", (Code)on_broadcast, &real.broadcast},
        {"sem_post", (Code)on_post, &real.post},
        {"usleep", (Code)on_usleep, &real.usleep},
        {"nanosleep", (Code)on_nanosleep, &real.nanosleep},
    };
    hooks_place(HOOK_SCHEDULE, hooks, COUNT_OF(hooks));
}

void threads_prepare(void)
{
    if (threads_hook_starts())
        pause_points_prepare();
    alarms_watch(false);
}

void threads_begin(uint64_t seed)
{
    threads_prepare();
    if (!pause_points_begin(seed)) {
        hook_meetings();
        pauses_begin(seed);
    } else if (pause_points_need_hooks()) {
        hook_meetings();
#define HOOK_ENTRY(name) {#name, (Code)at_##name, &real_##name},
        const Hook hooks[] = {CALLS(HOOK_ENTRY)};
        hooks_place(HOOK_SCHEDULE, hooks, COUNT_OF(hooks));
    } else if (pause_points_watch_time()) {
#define TIME_HOOK_ENTRY(name) {#name, (Code)note_##name, &timed_##name},
        const Hook hooks[] = {TIME_CALLS(TIME_HOOK_ENTRY)};
        hooks_place(HOOK_SCHEDULE, hooks, COUNT_OF(hooks));
    }
}
