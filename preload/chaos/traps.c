#include "preload/chaos/traps.h"

#include "preload/base/keep_errno.h"
#include "preload/base/vector.h"

#include "preload/hooking/hooks.h"
#include "preload/hooking/segments.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { GET_SHADOW_STACK_STATUS = 0x5005 };

/* Volatile, as the compiler believes that libc never calls back into this file. */
static TrapHandler *volatile own_handler;
static struct sigaction wanted;
static atomic_bool action_seems_to_block[NSIG];
static _Thread_local volatile bool seems_blocked __attribute__((tls_model("initial-exec")));

static struct {
    int (*sigaction)(int signal, const struct sigaction *action, struct sigaction *old);
    int (*set_mask)(int how, const sigset_t *set, sigset_t *old);
    int (*sigsuspend)(const sigset_t *mask);
    long (*ppoll)(long, long, long, const sigset_t *mask);
    long (*pselect)(long, long, long, long, long, const sigset_t *mask);
    long (*epoll_pwait)(long, long, long, long, const sigset_t *mask);
    long (*epoll_pwait2)(long, long, long, long, const sigset_t *mask);
} real;

static void on_trap(int signal, siginfo_t *info, void *context)
{
    {
        KEEP_ERRNO;
        if (info->si_code == SI_KERNEL && own_handler(context))
            return;
    }
    const struct sigaction action = wanted;
    if ((action.sa_flags & (int)SA_RESETHAND) != 0)
        wanted.sa_handler = SIG_DFL;
    if (action.sa_handler == SIG_IGN && info->si_code <= 0)
        return;
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) {
        real.sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        raise(signal);
    } else if ((action.sa_flags & SA_SIGINFO) != 0) {
        action.sa_sigaction(signal, info, context);
    } else {
        action.sa_handler(signal);
    }
}

/* NULL for NULL. */
static const sigset_t *without_trap(const sigset_t *set, sigset_t *copy)
{
    if (set == NULL || own_handler == NULL)
        return set;
    *copy = *set;
    sigdelset(copy, SIGTRAP);
    return copy;
}

static int on_sigaction(int signal, const struct sigaction *action, struct sigaction *old)
{
    if (own_handler == NULL || signal <= 0 || signal >= NSIG)
        return real.sigaction(signal, action, old);
    struct sigaction given = action != NULL ? *action : wanted;
    if (signal == SIGTRAP) {
        if (old != NULL)
            *old = wanted;
        wanted = given;
        return 0;
    }
    const bool blocks = sigismember(&given.sa_mask, SIGTRAP) == 1;
    sigdelset(&given.sa_mask, SIGTRAP);
    if (real.sigaction(signal, action != NULL ? &given : NULL, old) != 0)
        return -1;
    if (old != NULL && action_seems_to_block[signal])
        sigaddset(&old->sa_mask, SIGTRAP);
    if (action != NULL)
        action_seems_to_block[signal] = blocks;
    return 0;
}

static int on_sigmask(int how, const sigset_t *set, sigset_t *old)
{
    const bool has_trap = own_handler != NULL && set != NULL && sigismember(set, SIGTRAP) == 1;
    const int error = real.set_mask(how, how == SIG_UNBLOCK ? set : without_trap(set, &(sigset_t){0}), old);
    if (error == 0 && old != NULL && seems_blocked)
        sigaddset(old, SIGTRAP);
    if (error == 0 && set != NULL && (has_trap || how == SIG_SETMASK))
        seems_blocked = has_trap && how != SIG_UNBLOCK;
    return error;
}

/* A handler that interrupts one of these waits runs with the wait's mask. */
static int on_sigsuspend(const sigset_t *mask)
{
    return real.sigsuspend(without_trap(mask, &(sigset_t){0}));
}

static long on_ppoll(long files, long count, long timeout, const sigset_t *mask)
{
    sigset_t copy;
    const sigset_t *given = without_trap(mask, &copy);
    return HOOK_PASS_ON(real.ppoll, files, count, timeout, (long)given);
}

static long on_pselect(long count, long reads, long writes, long errors, long timeout, const sigset_t *mask)
{
    sigset_t copy;
    const sigset_t *given = without_trap(mask, &copy);
    return HOOK_PASS_ON(real.pselect, count, reads, writes, errors, timeout, (long)given);
}

static long on_epoll_pwait(long poller, long events, long count, long timeout, const sigset_t *mask)
{
    return real.epoll_pwait(poller, events, count, timeout, without_trap(mask, &(sigset_t){0}));
}

static long on_epoll_pwait2(long poller, long events, long count, long timeout, const sigset_t *mask)
{
    return real.epoll_pwait2(poller, events, count, timeout, without_trap(mask, &(sigset_t){0}));
}

static bool is_possible(void)
{
#ifdef __x86_64__
    /* A call at a breakpoint is made by pushing its return address, which a shadow stack would not get. */
    unsigned long shadow_stack = 0;
    syscall(SYS_arch_prctl, GET_SHADOW_STACK_STATUS, &shadow_stack);
    /* ThreadSanitizer runs the program's handlers with all signals blocked, and does not ask libc. */
    return shadow_stack == 0 && !process_has_threads() && !process_is_emulated() && !process_is_traced() &&
           module_defining("__tsan_init") == NULL;
#else
    return false;
#endif
}

bool traps_take_over(TrapHandler *handler)
{
    const Hook hooks[] = {
        {"sigaction", (Code)on_sigaction, &real.sigaction},
        {"pthread_sigmask", (Code)on_sigmask, &real.set_mask}, /* which sigprocmask() calls */
        {"sigsuspend", (Code)on_sigsuspend, &real.sigsuspend},
        {"ppoll", (Code)on_ppoll, &real.ppoll},
        {"pselect", (Code)on_pselect, &real.pselect},
        {"epoll_pwait", (Code)on_epoll_pwait, &real.epoll_pwait},
        {"epoll_pwait2", (Code)on_epoll_pwait2, &real.epoll_pwait2},
    };
    if (own_handler != NULL || !is_possible() || !hooks_place(HOOK_TRAPS, hooks, COUNT_OF(hooks)))
        return own_handler != NULL;
    own_handler = handler;
    /* Before glibc 2.32, sigprocmask() went to the kernel by itself. */
    sigset_t trap;
    sigset_t mask;
    sigemptyset(&trap);
    sigaddset(&trap, SIGTRAP);
    sigprocmask(SIG_BLOCK, &trap, &mask);
    const bool sees_every_mask = seems_blocked;
    own_handler = sees_every_mask ? handler : NULL;
    sigprocmask(SIG_SETMASK, &mask, NULL);
    if (!sees_every_mask)
        return false;
    for (int signal = 1; signal < NSIG; signal++) {
        struct sigaction action;
        if (signal != SIGTRAP && real.sigaction(signal, NULL, &action) == 0 &&
            sigismember(&action.sa_mask, SIGTRAP) == 1)
            on_sigaction(signal, &action, NULL);
    }
    const struct sigaction ours = {.sa_sigaction = on_trap,
                                   .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK | SA_RESTART};
    real.sigaction(SIGTRAP, &ours, &wanted);
    return true;
}

bool traps_are_taken_over(void)
{
    return own_handler != NULL;
}

bool traps_seem_blocked(void)
{
    return seems_blocked;
}

void traps_enter_thread(bool seem_blocked)
{
    if (own_handler == NULL)
        return;
    /* libc starts the threads of timers with every signal blocked, and attributes can hold a mask. */
    sigset_t trap;
    sigset_t before;
    sigemptyset(&trap);
    sigaddset(&trap, SIGTRAP);
    real.set_mask(SIG_UNBLOCK, &trap, &before);
    seems_blocked = seem_blocked || sigismember(&before, SIGTRAP) == 1;
}
