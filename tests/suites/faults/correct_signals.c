/* Correct tests that a careless breakpoint would kill, or that only look deadlocked. */
#include "suite.h"

#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <threads.h>
#include <time.h>

enum { WAIT_US = 300 * 1000 };

static volatile sig_atomic_t count;
static sem_t done;

static void add_one(int number)
{
    (void)number;
    count++;
}

static bool blocks_traps(void)
{
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    return sigismember(&mask, SIGTRAP) == 1;
}

static void *count_if_blocked(void *unused)
{
    count += blocks_traps();
    return unused;
}

TEST(blocks_all_signals)
{
    sigset_t all;
    sigset_t before;
    pthread_t thread;
    pthread_attr_t masked;
    count = 0;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pthread_create(&thread, NULL, count_if_blocked, NULL);
    pthread_join(thread, NULL);
    EXPECT(blocks_traps());
    sigprocmask(SIG_SETMASK, &before, NULL);
    pthread_attr_init(&masked);
    pthread_attr_setsigmask_np(&masked, &all);
    pthread_create(&thread, &masked, count_if_blocked, NULL);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&masked);
    EXPECT(count == 2 && !blocks_traps());
}

TEST(handles_with_all_blocked)
{
    struct sigaction action = {.sa_handler = add_one};
    struct sigaction seen;
    sigset_t one;
    sigset_t others;
    count = 0;
    sigfillset(&action.sa_mask);
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR1, NULL, &seen);
    sigemptyset(&one);
    sigaddset(&one, SIGUSR1);
    sigfillset(&others);
    sigdelset(&others, SIGUSR1);
    sigprocmask(SIG_BLOCK, &one, NULL);
    raise(SIGUSR1);
    sigsuspend(&others);
    raise(SIGUSR1);
    ppoll(NULL, 0, NULL, &others);
    raise(SIGUSR1);
    pselect(0, NULL, NULL, NULL, NULL, &others);
    raise(SIGUSR1);
    epoll_pwait(epoll_create1(0), &(struct epoll_event){0}, 1, -1, &others);
    EXPECT(count == 4 && sigismember(&seen.sa_mask, SIGTRAP) == 1);
}

TEST(handles_its_own_traps)
{
    count = 0;
    void (*before)(int) = signal(SIGTRAP, add_one);
    raise(SIGTRAP);
#ifdef __x86_64__
    __asm__ volatile("int3");
#else
    raise(SIGTRAP);
#endif
    EXPECT(signal(SIGTRAP, before) == add_one && before == SIG_DFL && count == 2);
    int status = 0;
    if (fork() == 0)
        _exit(raise(SIGTRAP));
    EXPECT(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGTRAP);
}

static void post(int number)
{
    (void)number;
    sem_post(&done);
}

static void post_from_timer(union sigval value)
{
    post(value.sival_int);
}

static void wait_until_done(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

TEST(is_woken_by_a_timer)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = post_from_timer};
    timer_t timer;
    sem_init(&done, 0, 0);
    timer_create(CLOCK_MONOTONIC, &event, &timer);
    timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = WAIT_US * 1000L}, NULL);
    wait_until_done(&done);
    EXPECT(timer_delete(timer) == 0);
}

TEST(is_woken_by_an_alarm)
{
    sem_init(&done, 0, 0);
    signal(SIGALRM, post);
    EXPECT(ualarm(WAIT_US, 0) == 0);
    wait_until_done(&done);
}

TEST(waits_for_a_child_that_ends_itself)
{
    int status = 0;
    if (fork() == 0) {
        sem_init(&done, 0, 0);
        signal(SIGALRM, SIG_DFL);
        ualarm(WAIT_US, 0);
        wait_until_done(&done);
    }
    EXPECT(wait(&status) > 0 && WIFSIGNALED(status));
}

TEST(is_woken_by_a_daemon)
{
    int ends[2];
    sem_t *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    sem_init(shared, 1, 0);
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    if (fork() == 0) {
        if (fork() == 0 && usleep(WAIT_US) == 0 && sem_post(shared) == 0 && usleep(WAIT_US) == 0)
            send(ends[1], "", 1, 0);
        _exit(0);
    }
    wait(NULL);
    wait_until_done(shared);
    EXPECT(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, -1) == 1);
}

static int negate(void *number)
{
    return -*(int *)number;
}

static void *sleep_for_ever(void *unused)
{
    pthread_cleanup_push((void (*)(void *))sem_post, &done);
    for (;;)
        pause();
    pthread_cleanup_pop(0);
    return unused;
}

TEST(has_unusual_threads)
{
    thrd_t standard;
    int result = 0;
    thrd_create(&standard, negate, &(int){7});
    EXPECT(thrd_join(standard, &result) == thrd_success && result == -7);
    pthread_t thread;
    pthread_attr_t small;
    sem_init(&done, 0, 0);
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 32 * 1024UL);
    EXPECT(pthread_create(&thread, &small, sleep_for_ever, NULL) == 0);
    pthread_cancel(thread);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&small);
    EXPECT(sem_trywait(&done) == 0);
}

int main(void)
{
    return RUN_SUITE("signals", MEMBER(blocks_all_signals), MEMBER(handles_with_all_blocked),
                     MEMBER(handles_its_own_traps), MEMBER(is_woken_by_a_timer), MEMBER(is_woken_by_an_alarm),
                     MEMBER(waits_for_a_child_that_ends_itself), MEMBER(is_woken_by_a_daemon),
                     MEMBER(has_unusual_threads));
}
