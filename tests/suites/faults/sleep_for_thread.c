/* Sleeps instead of waiting for a thread. */
#include "suite.h"

#include <pthread.h>
#include <stdatomic.h>

static void *flush(void *pending)
{
    atomic_store((atomic_int *)pending, 0);
    return NULL;
}

TEST(flushes_in_background)
{
    atomic_int pending = 3;
    pthread_t flusher;
    pthread_create(&flusher, NULL, flush, &pending);
    usleep(10 * 1000);
    const int left = pending;
    pthread_join(flusher, NULL);
    EXPECT(left == 0);
}

int main(void)
{
    return RUN_SUITE("journal", MEMBER(flushes_in_background));
}
