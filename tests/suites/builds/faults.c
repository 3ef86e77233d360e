/* Link with --wrap=script_call_test: a test that is told to `refuse` commits the fault named in FAULT
 * instead. */
#include "../scripted/script.h"

#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

Request __real_script_call_test(char letter, int index);
Request __wrap_script_call_test(char letter, int index);

static volatile int number = INT_MAX;
static char *volatile block;

static void overrun_block(void)
{
    block = malloc(1);
    block[1] = 'x';
    free(block);
}

static void lose_blocks(void)
{
    /* Several, because a stale register may still point at one. */
    for (int i = 0; i < 10; i++)
        block = malloc(100);
}

static void *write_number(void *unused)
{
    number = 1;
    return unused;
}

/* A relaxed flag puts the two writes in turn without ordering them. */
static void *write_number_and_tell(void *is_done)
{
    write_number(NULL);
    __atomic_store_n((int *)is_done, 1, __ATOMIC_RELAXED);
    return NULL;
}

static void race(void)
{
    int is_done = 0;
    pthread_t thread;
    if (pthread_create(&thread, NULL, write_number_and_tell, &is_done) != 0)
        abort();
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED))
        sched_yield();
    write_number(NULL);
    pthread_join(thread, NULL);
}

Request __wrap_script_call_test(char letter, int index)
{
    const Request request = __real_script_call_test(letter, index);
    const char *fault = getenv("FAULT");
    if (request != DO_REFUSE || fault == NULL)
        return request;
    if (strcmp(fault, "overrun") == 0)
        overrun_block();
    else if (strcmp(fault, "leak") == 0)
        lose_blocks();
    else if (strcmp(fault, "race") == 0)
        race();
    else
        number = number + 1;
    return DO_PASS;
}
