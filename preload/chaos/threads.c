/* No pause comes before a call that a signal can interrupt: it would use up the signal that a test waits for.
 */
#include "preload/chaos/threads.h"

#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/pause_points.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/stack.h"
#include "preload/hooking/hooks.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

enum { MOST_STARTING_THREADS = 64 };

typedef void *(*Routine)(void *argument);

/* Kept off the heap, whose calls a test may count or make fail. */
typedef struct Start {
    atomic_bool is_taken;
    Routine routine;
    void *argument;
    uint64_t seed;
    size_t stack_room;
} Start;

static Start starts[MOST_STARTING_THREADS];

static struct {
    int (*create)(pthread_t *thread, const pthread_attr_t *attributes, Routine routine, void *argument);
    pid_t (*fork)(void);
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
    pause_point(caller, BEFORE_CALL);
}

static int pause_after(int result, const void *caller)
{
    pause_perhaps();
    pause_point(caller, AFTER_CALL);
    return result;
}

static void *start_thread(void *context)
{
    Start *start = context;
    const Routine routine = start->routine;
    void *argument = start->argument;
    const uint64_t seed = start->seed;
    const size_t stack_room = start->stack_room;
    start->is_taken = false;
    pause_as_child(seed);
    pause_point((const void *)routine, AT_THREAD_START);
    if (stack_room > 0)
        stack_fill(stack_room);
    return routine(argument);
}

static Start *take_start(void)
{
    for (Start *start = starts; start < starts + MOST_STARTING_THREADS; start++) {
        if (!atomic_exchange(&start->is_taken, true))
            return start;
    }
    return NULL;
}

static int on_create(pthread_t *thread, const pthread_attr_t *attributes, Routine routine, void *argument)
{
    Start *start = pauses_are_on() || pause_points_are_on() || stack_is_on() ? take_start() : NULL;
    if (start == NULL)
        return real.create(thread, attributes, routine, argument);
    const uint64_t seed = pauses_seed_child();
    start->routine = routine;
    start->argument = argument;
    start->seed = seed;
    start->stack_room = stack_is_on() ? stack_room_in_thread(attributes) : 0;
    const int error = real.create(thread, attributes, start_thread, start);
    if (error != 0)
        start->is_taken = false;
    else
        pause_as_parent(seed);
    pause_point(HOOK_CALLER, AFTER_CALL);
    return error;
}

static pid_t on_fork(void)
{
    const uint64_t seed = pauses_seed_child();
    const pid_t child = real.fork();
    if (child == 0)
        pause_as_child(seed);
    else if (child > 0)
        pause_as_parent(seed);
    pause_point(HOOK_CALLER, child == 0 ? AT_CHILD_START : AFTER_CALL);
    return child;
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
    pause_point(HOOK_CALLER, AFTER_CALL);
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

void threads_hook(void)
{
    const Hook hooks[] = {
        {"pthread_create", (Code)on_create, &real.create},
        {"fork", (Code)on_fork, &real.fork},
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
