/* A library that starts a thread as it is loaded, as OpenBLAS does. */
#include <pthread.h>
#include <unistd.h>

static void *rest(void *nothing)
{
    for (;;)
        pause();
    return nothing;
}

__attribute__((constructor)) static void start_pool(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, rest, NULL);
}
