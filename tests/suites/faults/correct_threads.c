/* Sound uses of threads, which chaos must leave passing. */
#include "suite.h"

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <time.h>

enum { WORKERS = 4, ROUNDS = 5000, ITEMS = 50 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void *count(void *total)
{
    for (int i = 0; i < ROUNDS; i++) {
        pthread_mutex_lock(&lock);
        ++*(int *)total;
        pthread_mutex_unlock(&lock);
    }
    return total;
}

TEST(counts_under_a_lock)
{
    int total = 0;
    pthread_t workers[WORKERS];
    for (int i = 0; i < WORKERS; i++)
        EXPECT(pthread_create(&workers[i], NULL, count, &total) == 0);
    for (int i = 0; i < WORKERS; i++) {
        void *result = NULL;
        EXPECT(pthread_join(workers[i], &result) == 0 && result == &total);
    }
    EXPECT(total == WORKERS * ROUNDS);
}

/* Waits until the box is empty, to fill it, or full, to empty it. */
static int exchange(int *box, int item)
{
    pthread_mutex_lock(&lock);
    while ((*box == 0) == (item == 0))
        pthread_cond_wait(&changed, &lock);
    const int taken = *box;
    *box = item;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
    return taken;
}

static void *produce(void *box)
{
    for (int item = 1; item <= ITEMS; item++)
        exchange(box, item);
    pthread_exit(NULL);
}

TEST(hands_over)
{
    int box = 0;
    pthread_t producer;
    pthread_create(&producer, NULL, produce, &box);
    for (int item = 1; item <= ITEMS; item++)
        EXPECT(exchange(&box, 0) == item);
    pthread_join(producer, NULL);
}

static void *post(void *done)
{
    sem_post(done);
    return NULL;
}

TEST(polls_with_patience)
{
    sem_t done;
    sem_init(&done, 0, 0);
    pthread_t worker;
    pthread_create(&worker, NULL, post, &done);
    for (int tries = 0; sem_trywait(&done) != 0; tries++)
        EXPECT(tries < 2000 && usleep(1000) == 0);
    pthread_join(worker, NULL);
}

TEST(keeps_errno)
{
    EXPECT(nanosleep(&(struct timespec){.tv_nsec = -1}, NULL) == -1 && errno == EINVAL);
    for (int i = 0; i < 20; i++) {
        pthread_mutex_lock(&lock);
        pthread_mutex_unlock(&lock);
    }
    EXPECT(errno == EINVAL);
}

static void *count_while_cancelled(void *total)
{
    pthread_cancel(pthread_self());
    return count(total);
}

TEST(is_not_cancelled_in_a_lock)
{
    int total = 0;
    pthread_t worker;
    pthread_create(&worker, NULL, count_while_cancelled, &total);
    pthread_join(worker, NULL);
    EXPECT(total == ROUNDS);
}

int main(void)
{
    return RUN_SUITE("threads", MEMBER(counts_under_a_lock), MEMBER(hands_over), MEMBER(polls_with_patience),
                     MEMBER(keeps_errno), MEMBER(is_not_cancelled_in_a_lock));
}
