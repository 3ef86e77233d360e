/* Starts a thread, and only then fills in what the thread reads. */
#include "suite.h"

#include <pthread.h>
#include <stdatomic.h>

typedef struct Listener {
    pthread_t thread;
    atomic_int port;
    int bound_port;
} Listener;

static void *serve(void *context)
{
    Listener *listener = context;
    listener->bound_port = listener->port;
    return NULL;
}

TEST(binds_its_port)
{
    Listener listener = {0};
    pthread_create(&listener.thread, NULL, serve, &listener);
    listener.port = 8080;
    pthread_join(listener.thread, NULL);
    EXPECT(listener.bound_port == 8080);
}

int main(void)
{
    return RUN_SUITE("listener", MEMBER(binds_its_port));
}
