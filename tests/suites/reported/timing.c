/* Tests that sleep where they should wait. */
#include "../faults/suite.h"

#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static atomic_bool is_waiting;
static atomic_bool is_told;
static atomic_int count;

static pthread_t start(void *(*routine)(void *))
{
    is_waiting = is_told = false;
    count = 0;
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, routine, NULL) == 0);
    return thread;
}

static void *wait_for_signal(void *unused)
{
    pthread_mutex_lock(&lock);
    is_waiting = true;
    while (!is_told)
        pthread_cond_wait(&changed, &lock);
    count++;
    pthread_mutex_unlock(&lock);
    return unused;
}

TEST(signal_wakes_a_thread)
{
    const pthread_t thread = start(wait_for_signal);
    while (!is_waiting)
        usleep(100);
    pthread_mutex_lock(&lock);
    is_told = true;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&lock);
    usleep(20000);
    const int woken = count;
    pthread_join(thread, NULL);
    EXPECT(woken == 1);
}

static void *capture_values(void *unused)
{
    while (!is_told) {
        count++;
        usleep(1000);
    }
    return unused;
}

TEST(worker_captures_something)
{
    const pthread_t thread = start(capture_values);
    usleep(100000);
    is_told = true;
    pthread_join(thread, NULL);
    EXPECT(count > 0);
}

static void *try_the_lock(void *unused)
{
    struct timespec limit;
    clock_gettime(CLOCK_REALTIME, &limit);
    limit.tv_nsec += 8000000;
    limit.tv_sec += limit.tv_nsec / 1000000000;
    limit.tv_nsec %= 1000000000;
    if (pthread_mutex_timedlock(&lock, &limit) == 0) {
        count++;
        pthread_mutex_unlock(&lock);
    }
    return unused;
}

TEST(lock_times_out)
{
    pthread_mutex_lock(&lock);
    const pthread_t thread = start(try_the_lock);
    usleep(20000);
    pthread_mutex_unlock(&lock);
    pthread_join(thread, NULL);
    EXPECT(count == 0);
}

static void *run_on_interval(void *unused)
{
    for (int i = 0; i < 3; i++) {
        usleep(10000);
        count++;
    }
    return unused;
}

TEST(task_runs_on_interval)
{
    const pthread_t thread = start(run_on_interval);
    usleep(33000);
    const int runs = count;
    pthread_join(thread, NULL);
    EXPECT(runs == 3);
}

int main(void)
{
    return RUN_SUITE("timing", MEMBER(signal_wakes_a_thread), MEMBER(worker_captures_something),
                     MEMBER(lock_times_out), MEMBER(task_runs_on_interval));
}
