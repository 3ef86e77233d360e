/* Races with no call of libc in their window, and a deadlock. The macro FRAMEWORK_... picks one of six. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#ifdef MENDED
static atomic_int next_ticket;
#else
static volatile int next_ticket;
#endif

static void *take_ticket(void *ticket)
{
    *(int *)ticket = next_ticket++; /* the window */
    return NULL;
}

static bool tickets_differ(void)
{
    pthread_t threads[2];
    int tickets[2];
    for (int i = 0; i < 2; i++)
        pthread_create(&threads[i], NULL, take_ticket, &tickets[i]);
    for (int i = 0; i < 2; i++)
        pthread_join(threads[i], NULL);
    return tickets[0] != tickets[1];
}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void *take_lock(void *unused)
{
    pthread_mutex_lock(&lock); /* waits for the test */
    return unused;
}

static bool joins_with_the_lock(void)
{
    pthread_t thread;
    pthread_mutex_lock(&lock);
    pthread_create(&thread, NULL, take_lock, NULL);
    return pthread_join(thread, NULL) == 0; /* waits for the thread */
}

#ifdef ONLY_RACE
#define CASES(X) X(race, tickets_differ)
#else
#define CASES(X) X(race, tickets_differ) X(deadlock, joins_with_the_lock)
#endif
#include "six_frameworks.h"
