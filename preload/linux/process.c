#include "preload/linux/process.h"

#include "preload/linux/process_info.h"
#include "preload/linux/raw_call.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdalign.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#if __has_include(<sys/rseq.h>)
#include <sys/rseq.h>
#endif

enum { DESCRIPTOR_WORDS = 512, CLOCK_KIND_BITS = 3, LINKS_OF_ONE_THREAD = 3 };

enum { CALLERS_STACK = 32 * 1024, LEAST_STACK_TO_SHARE = 1024 * 1024, STACK_ALIGNMENT = 64 };

/* What a copy would inherit from the kernel's record of a thread, and a child in the same memory does not. */
typedef struct Handover {
    int (*run)(void *context);
    void *context;
    void *robust_list;
    size_t robust_list_size;
    stack_t signal_stack;
} Handover;

static const unsigned *thread_count;

/*
 * libc makes a thread's clock from the ID in its descriptor, so a dummy of numbered words shows which word
 * that is. Searching the real one for the ID would not do: the upper half of a pointer can equal it.
 */
static size_t word_of_thread_id(void)
{
    alignas(max_align_t) pid_t dummy[DESCRIPTOR_WORDS];
    for (pid_t i = 0; i < DESCRIPTOR_WORDS; i++)
        dummy[i] = i;
    clockid_t clock = 0;
    if (pthread_getcpuclockid((pthread_t)dummy, &clock) != 0)
        return 0;
    const size_t word = (size_t)(~clock >> CLOCK_KIND_BITS);
    return word < DESCRIPTOR_WORDS ? word : 0;
}

/* libc caches the thread's ID in its descriptor, and a copy needs its own there. */
static pid_t *cached_thread_id(void)
{
    static size_t word;
    if (word == 0)
        word = word_of_thread_id();
    return word != 0 ? (pid_t *)pthread_self() + word : NULL;
}

pid_t process_copy(unsigned long flags)
{
    void *robust_list = NULL;
    size_t robust_list_size = 0;
    syscall(SYS_get_robust_list, 0, &robust_list, &robust_list_size);
    pid_t *id = cached_thread_id();
    flags |= SIGCHLD | (id != NULL ? CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID : 0);
    /* Machines disagree on whether the ID's address comes fourth or fifth; the other is ignored. */
#ifdef __s390__
    const pid_t copy = (pid_t)syscall(SYS_clone, NULL, flags, NULL, id, id);
#else
    const pid_t copy = (pid_t)syscall(SYS_clone, flags, NULL, NULL, id, id);
#endif
    if (copy == 0 && robust_list != NULL)
        syscall(SYS_set_robust_list, robust_list, robust_list_size);
    return copy;
}

/* The kernel writes a thread's processor number into this area of libc's, where sched_getcpu() reads it. */
static bool set_rseq_area(bool is_used)
{
#ifdef RSEQ_SIG
    enum { SMALLEST_AREA = 32 };
    return __rseq_size > 0 && raw_call(SYS_rseq, (long)__builtin_thread_pointer() + __rseq_offset,
                                       __rseq_size > SMALLEST_AREA ? __rseq_size : SMALLEST_AREA,
                                       is_used ? 0 : RSEQ_FLAG_UNREGISTER, RSEQ_SIG) == 0;
#else
    (void)is_used;
    return false;
#endif
}

static int take_over_memory(void *context)
{
    const Handover *handover = context;
    set_rseq_area(true);
    syscall(SYS_set_robust_list, handover->robust_list, handover->robust_list_size);
    if ((handover->signal_stack.ss_flags & SS_DISABLE) == 0)
        sigaltstack(&handover->signal_stack, NULL);
    return handover->run(handover->context);
}

pid_t process_hand_over_memory(int (*run)(void *context), void *context)
{
    static Handover handover;
    handover = (Handover){.run = run, .context = context};
    struct rlimit stack;
    pid_t *id = cached_thread_id();
    if (!CALLS_CAN_BE_RAW || id == NULL || process_is_emulated() || getrlimit(RLIMIT_STACK, &stack) != 0 ||
        stack.rlim_cur < LEAST_STACK_TO_SHARE || sigaltstack(NULL, &handover.signal_stack) != 0 ||
        syscall(SYS_get_robust_list, 0, &handover.robust_list, &handover.robust_list_size) != 0 ||
        !set_rseq_area(false))
        return -1;
    const uintptr_t top =
        ((uintptr_t)__builtin_frame_address(0) - CALLERS_STACK) & -(uintptr_t)STACK_ALIGNMENT;
    const pid_t child = clone(take_over_memory, (void *)top, CLONE_VM | CLONE_CHILD_SETTID | SIGCHLD,
                              &handover, NULL, NULL, id);
    if (child < 0)
        set_rseq_area(true);
    return child;
}

void process_use_thread_count(const unsigned *count)
{
    thread_count = count;
}

bool process_has_threads(void)
{
    if (thread_count != NULL)
        return __atomic_load_n(thread_count, __ATOMIC_ACQUIRE) > 1;
    struct stat tasks;
    return stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink > LINKS_OF_ONE_THREAD;
}

bool process_is_under_valgrind(void)
{
    const char *preloads = getenv("LD_PRELOAD");
    return preloads != NULL && strstr(preloads, "vgpreload") != NULL;
}

bool process_is_emulated(void)
{
    /* Every supported kernel has this call, but qemu-user refuses it. */
    return process_is_under_valgrind() || prctl(PR_GET_CHILD_SUBREAPER, &(int){0}, 0, 0, 0) != 0;
}

void signal_block_all(sigset_t *earlier)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, earlier);
}

void signal_block_begin(SignalBlock *block)
{
    sigset_t signals;
    sigfillset(&signals);
    sigprocmask(SIG_SETMASK, &signals, &block->mask);
    sigpending(&signals);
    block->child_signal_was_pending = sigismember(&signals, SIGCHLD) == 1;
    /* An ignored SIGCHLD would take our children's wait statuses with it. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &block->child_action);
}

void signal_block_end(const SignalBlock *block)
{
    sigset_t child_signal;
    sigemptyset(&child_signal);
    sigaddset(&child_signal, SIGCHLD);
    sigtimedwait(&child_signal, NULL, &(struct timespec){0});
    sigaction(SIGCHLD, &block->child_action, NULL);
    /* One of the program's own children may have ended meanwhile. */
    siginfo_t ended = {0};
    if (block->child_signal_was_pending ||
        (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) == 0 && ended.si_pid != 0))
        kill(getpid(), SIGCHLD);
    sigprocmask(SIG_SETMASK, &block->mask, NULL);
}

bool signal_ends_run(int signal)
{
    return signal == SIGINT || signal == SIGTERM || signal == SIGHUP || signal == SIGQUIT;
}

int process_wait(pid_t process, int options)
{
    int status = 0;
    while (waitpid(process, &status, options) < 0) {
        if (errno != EINTR)
            return -1;
    }
    return status;
}

_Noreturn void process_die_of(int signal)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    kill(getpid(), signal);
    /* The first process of a container cannot be killed from inside. */
    _exit(128 + signal);
}
