#include "states.h"

#include <errno.h>
#include <fcntl.h>
#include <fenv.h>
#include <locale.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { HOUR = 3600, PAGE = 4096, BURNT_MICROSECONDS = 30000, CHILD_STATUS = 7 };

/* Signals and timers */

static void ignore_signal(int number)
{
    (void)number;
}

static sigset_t block(int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    sigprocmask(SIG_BLOCK, &set, NULL);
    return set;
}

static int take_signal(int number)
{
    const sigset_t set = block(number);
    siginfo_t sent = {0};
    return sigtimedwait(&set, &sent, &(struct timespec){0}) == number ? sent.si_value.sival_int : -1;
}

static void queue_signals(void)
{
    block(SIGRTMIN + 1);
    for (int value = 11; value <= 13; value++)
        sigqueue(getpid(), SIGRTMIN + 1, (union sigval){.sival_int = value});
}

static void use_signal_stack(void)
{
    static char stack[1 << 17];
    MUST(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
}

static void set_interval_timer(int which, time_t hours)
{
    setitimer(which, &(struct itimerval){{hours * HOUR, 0}, {hours * HOUR + HOUR / 2, 0}}, NULL);
}

static timer_t posix_timer;

static void set_posix_timer(time_t hours)
{
    timer_settime(posix_timer, 0, &(struct itimerspec){.it_value.tv_sec = hours * HOUR + HOUR / 2}, NULL);
}

static void make_posix_timer(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGURG};
    MUST(timer_create(CLOCK_MONOTONIC, &event, &posix_timer) == 0);
    set_posix_timer(5);
}

static long posix_timer_hours(void)
{
    struct itimerspec left;
    return timer_gettime(posix_timer, &left) == 0 ? left.it_value.tv_sec / HOUR : -1;
}

/* CPU clocks */

static int burnt_at_depth;

static long microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void burn(void)
{
    burnt_at_depth = states_fork_depth();
    while (microseconds(CLOCK_THREAD_CPUTIME_ID) < BURNT_MICROSECONDS + 1000)
        continue;
}

/* One digit for each clock that still shows the time. In a child of the framework they start again. */
static long clocks_that_remember(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    timeradd(&usage.ru_utime, &usage.ru_stime, &usage.ru_utime);
    const long readings[] = {microseconds(CLOCK_PROCESS_CPUTIME_ID), microseconds(CLOCK_THREAD_CPUTIME_ID),
                             clock(), usage.ru_utime.tv_sec * 1000000 + usage.ru_utime.tv_usec};
    long digits = 0;
    for (size_t i = 0; i < sizeof readings / sizeof readings[0] && states_fork_depth() == burnt_at_depth; i++)
        digits = 10 * digits + (readings[i] >= BURNT_MICROSECONDS);
    return digits;
}

/* Children and threads */

typedef struct Helper {
    pid_t process;
    int socket;
} Helper;

static void *echo(void *argument)
{
    const int socket = (int)(long)argument;
    for (char byte = 0; read(socket, &byte, 1) == 1 && byte != 'q' && write(socket, &byte, 1) == 1;)
        continue;
    return NULL;
}

static long answers(const Helper *helper)
{
    char byte = '?';
    return send(helper->socket, &byte, 1, MSG_NOSIGNAL) == 1 && read(helper->socket, &byte, 1) == 1;
}

/* It ends when it is told to, or when nobody has the other end of its socket. */
static Helper start_helper(int death_signal)
{
    int ends[2];
    MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    const Helper helper = {fork(), ends[0]};
    if (helper.process == 0) {
        prctl(PR_SET_PDEATHSIG, death_signal);
        dup2(ends[1], STDIN_FILENO);
        closefrom(STDIN_FILENO + 1);
        echo((void *)STDIN_FILENO);
        _exit(CHILD_STATUS);
    }
    close(ends[1]);
    MUST(answers(&helper));
    return helper;
}

static void stop_helper(const Helper *helper)
{
    char byte = 'q';
    if (send(helper->socket, &byte, 1, MSG_NOSIGNAL) == 1)
        (void)!read(helper->socket, &byte, 1);
    waitpid(helper->process, NULL, 0);
}

static Helper start_thread(void)
{
    int ends[2];
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    MUST(pthread_create(&thread, NULL, echo, (void *)(long)ends[1]) == 0);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return (Helper){0, ends[0]};
}

static pid_t leave_zombie(void)
{
    const pid_t child = fork();
    if (child == 0)
        _exit(CHILD_STATUS);
    waitid(P_PID, (id_t)child, &(siginfo_t){0}, WEXITED | WNOWAIT);
    return child;
}

static long status_of(pid_t child)
{
    siginfo_t ended = {0};
    return waitid(P_PID, (id_t)child, &ended, WEXITED | WNOHANG | WNOWAIT) == 0 ? ended.si_status : -1;
}

/* Locks in memory that know their owner by its thread ID */

static void hold_mutex(pthread_mutex_t *mutex, int type, int robustness)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, type);
    pthread_mutexattr_setrobust(&attributes, robustness);
    MUST(pthread_mutex_init(mutex, &attributes) == 0 && pthread_mutex_lock(mutex) == 0);
}

/* Tells the owner from the others without waiting, and leaves the mutex as it was. */
static long lock_again(pthread_mutex_t *mutex)
{
    const int error = pthread_mutex_timedlock(mutex, &(struct timespec){0});
    if (error == 0)
        pthread_mutex_unlock(mutex);
    return error;
}

/* Mappings */

static char *map(int flags, int descriptor)
{
    char *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, flags, descriptor, 0);
    MUST(page != MAP_FAILED);
    page[0] = 7;
    return page;
}

static char *advised(int advice)
{
    char *page = map(MAP_PRIVATE | MAP_ANONYMOUS, -1);
    MUST(madvise(page, PAGE, advice) == 0);
    return page;
}

static char *locked(void)
{
    char *page = map(MAP_PRIVATE | MAP_ANONYMOUS, -1);
    MUST(mlock(page, PAGE) == 0);
    return page;
}

static char *mapped_memfd(void)
{
    const int file = memfd_create("mapped", 0);
    MUST(ftruncate(file, PAGE) == 0);
    char *page = map(MAP_SHARED, file);
    close(file);
    return page;
}

static bool is_mapped(char *page)
{
    return mincore(page, PAGE, (unsigned char[1]){0}) == 0;
}

/* The place of a page that is missing may have gone to something else. */
static bool has_flag(const char *page, const char *flag)
{
    FILE *maps = fopen("/proc/self/smaps", "r");
    bool is_inside = false;
    char line[512] = "";
    while (fgets(line, sizeof line, maps) != NULL && !(is_inside && strncmp(line, "VmFlags:", 8) == 0)) {
        char *rest = NULL;
        const unsigned long start = strtoul(line, &rest, 16);
        if (*rest == '-')
            is_inside = start <= (unsigned long)page && (unsigned long)page < strtoul(rest + 1, NULL, 16);
    }
    fclose(maps);
    return is_inside && strstr(line, flag) != NULL;
}

static long page_state(char *page, const char *flag)
{
    return !is_mapped(page) ? -1 : has_flag(page, flag) ? page[0] : -2;
}

static void change_page(char *page, const char *flag)
{
    if (has_flag(page, flag))
        page[0]++;
}

/* Settings */

static void lower_limit(int resource)
{
    struct rlimit limit;
    getrlimit(resource, &limit);
    limit.rlim_cur = limit.rlim_max = (limit.rlim_cur < 4000 ? limit.rlim_cur : 4000) - 1;
    MUST(setrlimit(resource, &limit) == 0);
}

static void enter_folder(void)
{
    mkdir("inside", S_IRWXU);
    MUST(chdir("inside") == 0);
}

static void use_one_processor(void)
{
    cpu_set_t set;
    sched_getaffinity(0, sizeof set, &set);
    for (size_t i = CPU_SETSIZE; CPU_COUNT(&set) > 1;)
        CPU_CLR(--i, &set);
    MUST(sched_setaffinity(0, sizeof set, &set) == 0);
}

static void raise_out_of_memory_score(void)
{
    const int file = open("/proc/self/oom_score_adj", O_WRONLY);
    MUST(write(file, "1000", 4) == 4);
    close(file);
}

/* NAME, the type of its variable `v`, then what sets it up, disturbs it, is to be seen and ends it. */
#define STATES(X)                                                                                            \
    X(handler, int, signal(SIGUSR2, ignore_signal), signal(SIGUSR2, SIG_IGN), 0, 0)                          \
    X(child_handler, int, signal(SIGCHLD, ignore_signal), 0, 0, 0)                                           \
    X(ignored_signal, int, signal(SIGPIPE, SIG_IGN), signal(SIGPIPE, ignore_signal), 0, 0)                   \
    X(signal_mask, int, block(SIGWINCH), block(SIGXFSZ), 0, 0)                                               \
    X(signal_stack, int, use_signal_stack(), sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), 0, 0)    \
    X(thread_signal, int, (block(SIGUSR1), raise(SIGUSR1)), take_signal(SIGUSR1), 0, 0)                      \
    X(queued_signals, int, queue_signals(), *v = take_signal(SIGRTMIN + 1), *v, 0)                           \
    X(alarm, int, set_interval_timer(ITIMER_REAL, 5), set_interval_timer(ITIMER_REAL, 3), 0, 0)              \
    X(cpu_timers, int, (set_interval_timer(ITIMER_VIRTUAL, 5), set_interval_timer(ITIMER_PROF, 6)),          \
      set_interval_timer(ITIMER_PROF, 3), 0, 0)                                                              \
    X(posix_timer, int, make_posix_timer(), set_posix_timer(3), posix_timer_hours(), 0)                      \
    X(cpu_time, int, burn(), 0, clocks_that_remember(), 0)                                                   \
    X(child, Helper, *v = start_helper(0), 0, answers(v), stop_helper(v))                                    \
    X(bound_child, Helper, *v = start_helper(SIGKILL), 0, answers(v), stop_helper(v))                        \
    X(stopped_child, Helper, *v = start_helper(0), stop_helper(v), answers(v), stop_helper(v))               \
    X(zombie, pid_t, *v = leave_zombie(), waitpid(*v, NULL, WNOHANG), status_of(*v), 0)                      \
    X(reaped_child, int, waitpid(leave_zombie(), NULL, 0), 0, 0, 0)                                          \
    X(thread, Helper, *v = start_thread(), 0, answers(v), 0)                                                 \
    X(recursive_mutex, pthread_mutex_t, hold_mutex(v, PTHREAD_MUTEX_RECURSIVE, 0), 0, lock_again(v), 0)      \
    X(checked_mutex, pthread_mutex_t, hold_mutex(v, PTHREAD_MUTEX_ERRORCHECK, 0), 0, lock_again(v), 0)       \
    X(robust_mutex, pthread_mutex_t, hold_mutex(v, PTHREAD_MUTEX_ERRORCHECK, PTHREAD_MUTEX_ROBUST), 0,       \
      lock_again(v), 0)                                                                                      \
    X(write_lock, pthread_rwlock_t, pthread_rwlock_wrlock(v), 0,                                             \
      pthread_rwlock_timedwrlock(v, &(struct timespec){0}), 0)                                               \
    X(wipe_on_fork, char *, *v = advised(MADV_WIPEONFORK), change_page(*v, "wf"), page_state(*v, "wf"), 0)   \
    X(dont_fork, char *, *v = advised(MADV_DONTFORK), change_page(*v, "dc"), page_state(*v, "dc"), 0)        \
    X(dont_dump, char *, *v = advised(MADV_DONTDUMP), change_page(*v, "dd"), page_state(*v, "dd"), 0)        \
    X(locked_page, char *, *v = locked(), 0, page_state(*v, "lo"), 0)                                        \
    X(shared_page, char *, *v = map(MAP_SHARED | MAP_ANONYMOUS, -1), ++**v, **v, 0)                          \
    X(shared_memfd, char *, *v = mapped_memfd(), ++**v, **v, 0)                                              \
    X(limits, int, lower_limit(RLIMIT_NOFILE), lower_limit(RLIMIT_NOFILE), 0, 0)                             \
    X(folder, int, enter_folder(), enter_folder(), 0, 0)                                                     \
    X(umask, int, umask(027), umask(077), 0, 0)                                                              \
    X(variables, int, setenv("PROBED", "set", true), unsetenv("PROBED"), 0, 0)                               \
    X(name, int, prctl(PR_SET_NAME, "renamed"), prctl(PR_SET_NAME, "disturbed"), 0, 0)                       \
    X(subreaper, int, prctl(PR_SET_CHILD_SUBREAPER, 1), prctl(PR_SET_CHILD_SUBREAPER, 0), 0, 0)              \
    X(death_signal, int, prctl(PR_SET_PDEATHSIG, SIGKILL), 0, 0, 0)                                          \
    X(not_dumpable, int, prctl(PR_SET_DUMPABLE, 0), 0, 0, 0)                                                 \
    X(keep_capabilities, int, prctl(PR_SET_KEEPCAPS, 1), prctl(PR_SET_KEEPCAPS, 0), 0, 0)                    \
    X(no_new_privileges, int, prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0, 0, 0)                               \
    X(timer_slack, int, prctl(PR_SET_TIMERSLACK, 70000), prctl(PR_SET_TIMERSLACK, 90000), 0, 0)              \
    X(no_huge_pages, int, prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0), 0,   \
      0)                                                                                                     \
    X(personality, int, personality(ADDR_NO_RANDOMIZE), personality(PER_LINUX), 0, 0)                        \
    X(nice, int, !nice(1), !nice(1), 0, 0)                                                                   \
    X(policy, int, sched_setscheduler(0, SCHED_BATCH | SCHED_RESET_ON_FORK, &(struct sched_param){0}), 0, 0, \
      0)                                                                                                     \
    X(affinity, int, use_one_processor(), 0, 0, 0)                                                           \
    X(out_of_memory_score, int, raise_out_of_memory_score(), 0, 0, 0)                                        \
    X(own_group, int, setpgid(0, 0), 0, 0, 0)                                                                \
    X(locale, int, setlocale(LC_ALL, "C.UTF-8"), setlocale(LC_ALL, "C"), 0, 0)                               \
    X(rounding, int, fesetround(FE_UPWARD), (fesetround(FE_DOWNWARD), feraiseexcept(FE_DIVBYZERO)), 0, 0)

#define DEFINE(name, Type, setting_up, disturbance, sight, ending) \
    static Type name##_variable;                                   \
    static void set_up_##name(void)                                \
    {                                                              \
        __auto_type v = &name##_variable;                          \
        (void)v, (void)(setting_up);                               \
    }                                                              \
    static void disturb_##name(void)                               \
    {                                                              \
        __auto_type v = &name##_variable;                          \
        (void)v, (void)(disturbance);                              \
    }                                                              \
    static long observe_##name(void)                               \
    {                                                              \
        __auto_type v = &name##_variable;                          \
        return (void)v, (sight);                                   \
    }                                                              \
    static void end_##name(void)                                   \
    {                                                              \
        __auto_type v = &name##_variable;                          \
        (void)v, (void)(ending);                                   \
    }
#define ENTRY(name, ...) {#name, set_up_##name, disturb_##name, observe_##name, end_##name},

STATES(DEFINE)

const State process_states[] = {STATES(ENTRY){0}};
