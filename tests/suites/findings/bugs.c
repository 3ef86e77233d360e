/*
 * Link with --wrap=script_call_test: a test that is told to `refuse` commits the bug named in BUG instead.
 *
 * WHERE  `thread`, `fork` or `exec` commits it there, and the test fails if such a process does. In `death`
 *        the test wants its child to fail.
 * THEN   `fail`, `abort` or `exit`: what the test does afterwards.
 */
#include "../scripted/script.h"

#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

Request __real_script_call_test(char letter, int index);
Request __wrap_script_call_test(char letter, int index);

static volatile int number = INT_MAX;
static char *volatile block;

static bool is(const char *variable, const char *value)
{
    const char *given = getenv(variable);
    return given != NULL && strcmp(given, value) == 0;
}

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

/* A relaxed flag puts the two writes in turn without ordering them. */
static void *write_number_and_tell(void *is_done)
{
    number = 1;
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
    number = 2;
    pthread_join(thread, NULL);
}

static void *commit_bug(void *unused)
{
    if (is("BUG", "overrun"))
        overrun_block();
    else if (is("BUG", "leak"))
        lose_blocks();
    else if (is("BUG", "race"))
        race();
    else if (is("BUG", "overflow"))
        number = number + 1;
    else if (is("BUG", "none, but a block that only the environment holds"))
        putenv(strdup("WHERE=anywhere"));
    else if (is("BUG", "segv"))
        block[8] = 'x';
    return unused; /* NOLINT(clang-analyzer-unix.Malloc) */
}

__attribute__((constructor)) static void be_helper(void)
{
    if (!is("WHERE", "helper"))
        return;
    commit_bug(NULL);
    exit(0);
}

#ifdef HELPER_ALONE

int main(void)
{
    return 0;
}

#else

static bool child_succeeds(void)
{
    const pid_t child = fork();
    if (child == 0 && is("WHERE", "exec")) {
        setenv("WHERE", "helper", 1);
        execl("/proc/self/exe", "helper", (char *)NULL);
    }
    if (child == 0) {
        commit_bug(NULL);
        exit(0);
    }
    int status = 0;
    return waitpid(child, &status, 0) == child && status == 0;
}

Request __wrap_script_call_test(char letter, int index)
{
    const Request request = __real_script_call_test(letter, index);
    if (request != DO_REFUSE)
        return request;
    pthread_t thread;
    if (is("WHERE", "fork") || is("WHERE", "exec") || is("WHERE", "death"))
        return child_succeeds() != is("WHERE", "death") ? DO_PASS : DO_FAIL;
    if (is("WHERE", "thread") && pthread_create(&thread, NULL, commit_bug, NULL) == 0)
        pthread_join(thread, NULL);
    else
        commit_bug(NULL);
    if (is("THEN", "abort"))
        abort();
    if (is("THEN", "exit"))
        exit(3);
    return is("THEN", "fail") ? DO_FAIL : DO_PASS;
}

#endif
