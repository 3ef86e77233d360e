/* Tests that pass only in the very process that was started, and data that looks like a lock. */
#include "story.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/rseq.h>
#include <sys/wait.h>

static pid_t id_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL ? (pid_t)strtol(value, NULL, 10) : -1;
}

static void lead_group(void)
{
    assert_int_equal(getpgrp(), getpid());
    assert_int_equal(setsid(), -1);
    char command[64];
    snprintf(command, sizeof command, "kill -0 -%d", (int)getpid());
    assert_int_equal(system(command), 0); /* NOLINT(cert-env33-c) */
}

static void lead_session(void)
{
    assert_int_equal(getsid(0), getpid());
}

static void signal_own_group(void)
{
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGUSR1);
    sigprocmask(SIG_BLOCK, &awaited, NULL);
    const pid_t child = fork();
    if (child == 0)
        _exit(sigwaitinfo(&awaited, NULL));
    if (killpg(getpid(), SIGUSR1) != 0)
        kill(child, SIGKILL);
    int status = 0;
    waitpid(child, &status, 0);
    assert_int_equal(status, W_EXITCODE(SIGUSR1, 0));
}

static void own_sockets(void)
{
    assert_int_equal(id_in("LISTEN_PID"), getpid());
    assert_int_equal(id_in("WATCHDOG_PID"), getpid());
    assert_int_equal(id_in("JOBS"), id_in("JOBS_AGAIN") - 1);
}

static void know_parent(void)
{
    assert_int_equal(getppid(), id_in("STARTED_BY"));
}

/* libc reads the number from memory that the kernel must keep up to date. */
static void know_processor(void)
{
    cpu_set_t allowed;
    need(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (size_t processor = 0; processor < CPU_SETSIZE; processor++) {
        cpu_set_t only = {{0}};
        CPU_SET(processor, &only);
        if (CPU_ISSET(processor, &allowed) && sched_setaffinity(0, sizeof only, &only) == 0)
            assert_int_equal(sched_getcpu(), processor);
    }
    /* Without it libc asks the kernel, but allocators that use it directly would be lost. */
    const struct rseq *area = (const void *)((char *)__builtin_thread_pointer() + __rseq_offset);
    assert_true(__rseq_size == 0 || (int)area->cpu_id >= 0);
    sched_setaffinity(0, sizeof allowed, &allowed);
}

static char signal_stack[64 * 1024];

static void set_signal_stack(void)
{
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);
}

/* Runs before every constructor. */
__attribute__((used, section(".preinit_array"))) static void (*const first_call)(void) = set_signal_stack;

static void find_signal_stack(void)
{
    stack_t present;
    sigaltstack(NULL, &present);
    assert_ptr_equal(present.ss_sp, signal_stack);
}

static volatile int table[12] = {1, 1, 0, 1, 1};
static long negated;

static void fill_table(void)
{
    table[2] = getpid();
    negated = -table[2];
}

static void find_table_intact(void)
{
    assert_int_equal(table[2], -negated);
}

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void take_locks(void)
{
    need(pthread_mutex_lock(&mutex) == 0 && pthread_rwlock_wrlock(&rwlock) == 0);
}

static void use_locks(void)
{
    pthread_cond_t never = PTHREAD_COND_INITIALIZER;
    assert_int_equal(pthread_cond_timedwait(&never, &mutex, &(struct timespec){0}), ETIMEDOUT);
    assert_int_equal(pthread_mutex_unlock(&mutex), 0);
    assert_int_equal(pthread_rwlock_unlock(&rwlock), 0);
    assert_int_equal(pthread_rwlock_trywrlock(&rwlock), 0);
}

static void fail_once(void **state)
{
    (void)state;
    assert_int_not_equal(attempt(), 1);
}

/* The locks pass through one retry unused, and are needed in a retry of the next suite. */
static void take_locks_before_a_flaky_suite(void)
{
    take_locks();
    const struct CMUnitTest tests[] = {cmocka_unit_test(fail_once)};
    need(cmocka_run_group_tests_name("earlier", tests, NULL, NULL) == 0);
}

static const Story stories[] = {
    {"group", NULL, lead_group},         {"session", NULL, lead_session},
    {"signal", NULL, signal_own_group},  {"variables", NULL, own_sockets},
    {"parent", NULL, know_parent},       {"table", fill_table, find_table_intact},
    {"processor", NULL, know_processor}, {"signal_stack", NULL, find_signal_stack},
    {"locks", take_locks, use_locks},    {"older_locks", take_locks_before_a_flaky_suite, use_locks},
};

int main(int count, char **arguments)
{
    return run_story(stories, arguments[count - 1]);
}
