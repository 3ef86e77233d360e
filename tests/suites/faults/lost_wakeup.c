/* Waits on a condition variable without a predicate, so an early signal is lost. */
#include "suite.h"

#include <pthread.h>
#include <time.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;

static void *download(void *unused)
{
    usleep(500);
    pthread_mutex_lock(&lock);
    pthread_cond_signal(&finished);
    pthread_mutex_unlock(&lock);
    return unused;
}

TEST(announces_its_end)
{
    pthread_t worker;
    pthread_create(&worker, NULL, download, NULL);
    struct timespec limit;
    clock_gettime(CLOCK_REALTIME, &limit);
    limit.tv_nsec += 300L * 1000 * 1000;
    limit.tv_sec += limit.tv_nsec / 1000000000;
    limit.tv_nsec %= 1000000000;
    pthread_mutex_lock(&lock);
    const int error = pthread_cond_timedwait(&finished, &lock, &limit);
    pthread_mutex_unlock(&lock);
    pthread_join(worker, NULL);
    EXPECT(error == 0);
}

int main(void)
{
    return RUN_SUITE("download", MEMBER(announces_its_end));
}
