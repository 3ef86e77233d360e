/* One test, which does what $SCENE names in the attempt $IN_ATTEMPT (default 1). Comments mark lines for the
 * tests. */
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "repeat.h"

#ifdef WITH_CHECK
#include <check.h>
#define EXPECT(condition) ck_assert(condition)
#else
#include <cmocka.h>
#define EXPECT(condition) assert_true(condition)
#endif

#define OWN_FRAME __attribute__((noinline))

static int *volatile nowhere;
static void (*volatile no_function)(void);
static volatile int sink;
static volatile int for_ever = 1;
static sigjmp_buf way_out;

static inline __attribute__((always_inline)) void store(int value)
{
    *nowhere = value; /* store */
}

OWN_FRAME static void write_nowhere(void)
{
    store(sink); /* write_nowhere */
    sink++;
}

OWN_FRAME static void give_up(void)
{
    if (for_ever)
        abort(); /* give_up */
}

OWN_FRAME static void call_nothing(void)
{
    no_function(); /* call_nothing */
    sink++;
}

OWN_FRAME static void recurse(int depth)
{
    if (depth != 0)
        recurse(depth - 1); /* recurse */
    else
        write_nowhere();
    sink++;
}

OWN_FRAME static void overflow(void)
{
    recurse(-1);
    sink++;
}

OWN_FRAME static void crash_deep_down(void)
{
    recurse(1000); /* crash_deep_down */
    sink++;
}

static void *crash_in_thread(void *unused)
{
    give_up(); /* crash_in_thread */
    sink++;
    return unused;
}

OWN_FRAME static void start_crashing_thread(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, crash_in_thread, NULL);
    pthread_join(thread, NULL);
}

static void *sleep_in_thread(void *unused)
{
    for (; for_ever; sink++)
        pause(); /* sleep_in_thread */
    return unused;
}

static void *poll_in_thread(void *unused)
{
    for (struct timespec now; for_ever; sink++)
        clock_gettime(CLOCK_MONOTONIC, &now); /* poll_in_thread */
    return unused;
}

OWN_FRAME static void hang(void)
{
    pthread_t sleeper;
    pthread_t poller;
    pthread_create(&sleeper, NULL, sleep_in_thread, NULL);
    pthread_create(&poller, NULL, poll_in_thread, NULL);
    pthread_join(sleeper, NULL); /* hang */
    sink++;
}

OWN_FRAME static void wait_for_nothing(void)
{
    struct epoll_event event;
    epoll_wait(epoll_create1(0), &event, 1, -1); /* wait_for_nothing */
    sink++;
}

OWN_FRAME static void miscount(void)
{
    volatile int apples = 41;
    EXPECT(apples == 42); /* miscount */
    sink++;
}

OWN_FRAME static void leave(void)
{
    if (for_ever)
        exit(3); /* leave */
}

static void jump_out(int signal)
{
    siglongjmp(way_out, signal);
}

OWN_FRAME static void catch_own_fault(void)
{
    void (*const before)(int) = signal(SIGSEGV, jump_out);
    for (int round = 0; round < 2; round++) {
        if (sigsetjmp(way_out, 1) == 0)
            write_nowhere();
    }
    EXPECT(signal(SIGSEGV, before) == jump_out);
}

static void unprotect(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    mprotect(info->si_addr, 1, PROT_READ | PROT_WRITE);
}

OWN_FRAME static void mend_own_fault(void)
{
    struct sigaction before;
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = unprotect, .sa_flags = SA_SIGINFO}, &before);
    volatile char *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *page = 1;
    sigaction(SIGSEGV, &before, NULL);
    EXPECT(*page == 1);
}

static void count_signal(int signal)
{
    (void)signal;
    sink++;
}

OWN_FRAME static void await_own_signal(void)
{
    sigset_t only;
    sigset_t mask;
    sigemptyset(&only);
    sigaddset(&only, SIGABRT);
    sigprocmask(SIG_BLOCK, &only, &mask);
    signal(SIGABRT, count_signal);
    sink = 0;
    raise(SIGABRT);
    sigsuspend(&mask);
    EXPECT(sink == 1);
}

OWN_FRAME static void let_child_crash(void)
{
    int status = 0;
    if (fork() == 0)
        give_up();
    wait(&status);
    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

OWN_FRAME static void get_killed(void)
{
    let_child_crash();
    raise(SIGKILL);
}

OWN_FRAME static void fail_after_own_fault(void)
{
    catch_own_fault();
    miscount();
}

OWN_FRAME static void show_signals(void)
{
    for (int number = SIGILL; number <= SIGSEGV; number++) {
        struct sigaction action;
        sigaction(number, NULL, &action);
        printf("%d: %d %x\n", number, action.sa_handler == SIG_DFL, (unsigned)action.sa_flags);
    }
    stack_t stack;
    sigaltstack(NULL, &stack);
    printf("%p %zu %d\n", stack.ss_sp, stack.ss_size, stack.ss_flags);
    fflush(stdout);
}

#define SCENE(function)     \
    {                       \
#function, function \
    }

static void play(const char *variable)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } scenes[] = {
        SCENE(write_nowhere),
        SCENE(wait_for_nothing),
        SCENE(give_up),
        SCENE(call_nothing),
        SCENE(overflow),
        SCENE(crash_deep_down),
        SCENE(hang),
        SCENE(miscount),
        SCENE(start_crashing_thread),
        SCENE(leave),
        SCENE(catch_own_fault),
        SCENE(mend_own_fault),
        SCENE(await_own_signal),
        SCENE(let_child_crash),
        SCENE(get_killed),
        SCENE(show_signals),
        SCENE(fail_after_own_fault),
    };
    const char *name = getenv(variable);
    const char *attempt = getenv("IN_ATTEMPT");
    if (name == NULL ||
        (attempt == NULL ? repeat_current_attempt() != 1
                         : *attempt != '*' && (long)repeat_current_attempt() != atol(attempt)))
        return;
    for (size_t i = 0; i < sizeof scenes / sizeof scenes[0]; i++) {
        if (strcmp(scenes[i].name, name) == 0)
            scenes[i].run(); /* play */
    }
}

#ifdef WITH_CHECK
START_TEST(the_test)
{
    play("SCENE"); /* the_test in check */
}
END_TEST

START_TEST(expects_abort)
{
    give_up();
}
END_TEST

static void the_setup(void)
{
    play("SETUP_SCENE");
    sink++;
}

int main(void)
{
    Suite *suite = suite_create("suite");
    TCase *tcase = tcase_create("case");
    tcase_add_unchecked_fixture(tcase, the_setup, NULL);
    tcase_add_test_raise_signal(tcase, expects_abort, SIGABRT);
    tcase_add_test(tcase, the_test);
    suite_add_tcase(suite, tcase);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures != 0;
}
#else
static void the_test(void **state)
{
    play("SCENE"); /* the_test in cmocka */
    sink += state != NULL;
}

static int the_setup(void **state)
{
    (void)state;
    play("SETUP_SCENE");
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_test)};
    return cmocka_run_group_tests(tests, the_setup, NULL);
}
#endif
