/* Two threads add to a counter with no lock, and call nothing meanwhile. */
#include "suite.h"

#include <pthread.h>

enum { REQUESTS = 2000 };

static volatile int served;

static void *serve(void *unused)
{
    for (int i = 0; i < REQUESTS; i++)
        served++;
    return unused;
}

TEST(counts_every_request)
{
    served = 0;
    pthread_t workers[2];
    for (int i = 0; i < 2; i++)
        pthread_create(&workers[i], NULL, serve, NULL);
    for (int i = 0; i < 2; i++)
        pthread_join(workers[i], NULL);
    EXPECT(served == 2 * REQUESTS);
}

int main(void)
{
    return RUN_SUITE("metrics", MEMBER(counts_every_request));
}
