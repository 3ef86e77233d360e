/* Tests that pass only in the very process that was started, and data that looks like a lock. */
#include "story.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/rseq.h>
#include <sys/syscall.h>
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

static volatile sig_atomic_t deliveries;

static void count_delivery(int number)
{
    (void)number;
    deliveries++;
}

/* One that another attempt has sent would end the process before the test, or be counted here. */
static void count_own_signals(void)
{
    const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR2, SIGALRM, SIGRTMIN};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        deliveries = 0;
        signal(numbers[i], count_delivery);
        assert_int_equal(kill(0, numbers[i]), 0);
        assert_int_equal(deliveries, 1);
    }
}

static void block_a_signal(void)
{
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGTERM);
    sigprocmask(SIG_BLOCK, &blocked, NULL);
}

static void leave_it_pending(void)
{
    sigset_t pending;
    sigpending(&pending);
    assert_false(sigismember(&pending, SIGTERM));
    assert_int_equal(kill(0, SIGTERM), 0);
}

static void signal_from_behind_a_filter(void)
{
    struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_kill, 2, 0),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    if (fork() == 0) {
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        const int result = prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                                 &(struct sock_fprog){sizeof rules / sizeof *rules, rules});
        syscall(SYS_exit_group, result != 0 || kill(0, SIGURG) != 0);
    }
    int status = -1;
    wait(&status);
    assert_int_equal(status, 0);
}

static pid_t first_process;

static void note_first_process(void)
{
    first_process = getpid();
}

static pid_t true_parent_of(pid_t process)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/status", (int)process);
    long parent = 0;
    FILE *status = fopen(path, "r");
    for (char line[256]; fgets(line, sizeof line, status) != NULL;) {
        if (strncmp(line, "PPid:", strlen("PPid:")) == 0)
            parent = strtol(line + strlen("PPid:"), NULL, 10);
    }
    fclose(status);
    assert_true(parent > 0);
    return (pid_t)parent;
}

/* A process starts in its parent's group, where a signal may reach it before it can leave. */
static void start_outside_first_group(void)
{
    assert_int_not_equal(getpgid(true_parent_of(getpid())), first_process);
}

/* In a hunt an attempt's parent is a snapshot, and the supervisor need not run between two attempts. */
static void signal_while_the_supervisor_stands_still(void)
{
    const pid_t supervisor = true_parent_of(true_parent_of(getpid()));
    if (attempt() == 2)
        kill(supervisor, SIGSTOP);
    if (attempt() == 3 && fork() == 0)
        _exit(kill(0, SIGTERM));
    wait(NULL);
    if (attempt() == 4)
        kill(supervisor, SIGCONT);
}

static void ignore_endings(void)
{
    signal(SIGTERM, SIG_IGN);
}

static void clean_up(int number)
{
    if (getpid() == first_process)
        close(creat("cleaned", 0600));
    _exit(128 + number);
}

static void handle_endings(void)
{
    note_first_process();
    signal(SIGINT, clean_up);
    signal(SIGTERM, clean_up);
}

static void hang(void)
{
    close(creat("hanging", 0600));
    pause();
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

static void leave_orphan(void)
{
    int ends[2];
    need(pipe(ends) == 0);
    if (fork() == 0) {
        const pid_t first_parent = getpid();
        if (fork() != 0)
            _exit(0);
        while (getppid() == first_parent)
            sched_yield();
        _exit(write(ends[1], &(pid_t){getppid()}, sizeof(pid_t)) < 0);
    }
    wait(NULL);
    pid_t adopter = 0;
    need(read(ends[0], &adopter, sizeof adopter) == sizeof adopter);
    assert_int_equal(adopter, 1);
    know_parent();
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
    {"group", NULL, lead_group},
    {"session", NULL, lead_session},
    {"signal", NULL, signal_own_group},
    {"variables", NULL, own_sockets},
    {"parent", NULL, know_parent},
    {"orphan", NULL, leave_orphan},
    {"table", fill_table, find_table_intact},
    {"processor", NULL, know_processor},
    {"signal_stack", NULL, find_signal_stack},
    {"locks", take_locks, use_locks},
    {"older_locks", take_locks_before_a_flaky_suite, use_locks},
    {"signals", NULL, count_own_signals},
    {"pending", block_a_signal, leave_it_pending},
    {"filter", NULL, signal_from_behind_a_filter},
    {"birth", note_first_process, start_outside_first_group},
    {"hang", handle_endings, hang},
    {"gone", ignore_endings, signal_while_the_supervisor_stands_still},
};

int main(int count, char **arguments)
{
    return run_story(stories, arguments[count - 1]);
}
