#include "preload/rollback/in_place/shortcuts.h"

#ifdef __x86_64__

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>

static Changes *watched;
static const volatile char *is_on;
static pid_t (*original_getpid)(void);
static int (*original_brk)(void *end);
static int (*original_sigmask)(int how, const sigset_t *set, sigset_t *old);
static int (*original_sigaction)(int signal, const struct sigaction *action, struct sigaction *old);

static long as_libc_returns(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

static bool carry_out(Call call, long *result)
{
    return *is_on && call_carry_out(watched, &call, result);
}

/* For a function that only passes up to four arguments on to the kernel. */
#define PLAIN_SHORTCUT(call)                                                                                 \
    static long (*original_##call)(long, long, long, long);                                                  \
    static long on_##call(long first, long second, long third, long fourth)                                  \
    {                                                                                                        \
        long result = 0;                                                                                     \
        return carry_out((Call){.number = SYS_##call, .arguments = {first, second, third, fourth}}, &result) \
                   ? as_libc_returns(result)                                                                 \
                   : original_##call(first, second, third, fourth);                                          \
    }

PLAIN_SHORTCUT(write)
PLAIN_SHORTCUT(read)
PLAIN_SHORTCUT(lseek)
PLAIN_SHORTCUT(newfstatat)
PLAIN_SHORTCUT(getrandom)

static pid_t on_getpid(void)
{
    if (!*is_on)
        return original_getpid();
    if (hook_caller_is_library(HOOK_CALLER))
        return (pid_t)DIRECT_CALL(SYS_getpid, 0);
    /* Made as a raw call, since one through libc would pass for the library's own. It ends the watch. */
    long result = SYS_getpid;
    __asm__ volatile("syscall" : "+a"(result) : : "rcx", "r11", "memory");
    return (pid_t)result;
}

/* libc's note of the break. */
extern void *__curbrk;

static int on_brk(void *end)
{
    long result = 0;
    if (!carry_out((Call){.number = SYS_brk, .arguments = {(long)end}}, &result))
        return original_brk(end);
    __curbrk = (void *)result;
    return 0;
}

static int on_sigmask(int how, const sigset_t *set, sigset_t *old)
{
    return *is_on && set == NULL ? (int)-DIRECT_CALL(SYS_rt_sigprocmask, how, 0, (long)old, sizeof(uint64_t))
                                 : original_sigmask(how, set, old);
}

static int on_sigaction(int signal, const struct sigaction *action, struct sigaction *old)
{
    if (!*is_on || watched->libc_restorer == NULL)
        return original_sigaction(signal, action, old);
    SignalAction wanted = {0};
    SignalAction before = {0};
    if (action != NULL) {
        wanted = (SignalAction){(uintptr_t)action->sa_handler, (unsigned)action->sa_flags | HAS_RESTORER,
                                watched->libc_restorer, 0};
        memcpy(&wanted.mask, &action->sa_mask, sizeof wanted.mask);
    }
    long result = 0;
    const Call call = {
        .number = SYS_rt_sigaction,
        .is_ours = true,
        .arguments = {signal, action != NULL ? (long)&wanted : 0, (long)&before, sizeof before.mask}};
    if (!call_carry_out(watched, &call, &result))
        return original_sigaction(signal, action, old);
    if (old != NULL && result == 0) {
        old->sa_handler = (sighandler_t)before.handler;
        old->sa_flags = (int)before.flags;
        old->sa_restorer = before.restorer;
        memcpy(&old->sa_mask, &before.mask, sizeof before.mask);
    }
    return (int)as_libc_returns(result);
}

void shortcuts_place(Changes *changes, const volatile char *is_watching)
{
    watched = changes;
    is_on = is_watching;
    const Hook hooks[] = {
        {"__libc_sigaction", (Code)on_sigaction, &original_sigaction},
        {"pthread_sigmask", (Code)on_sigmask, &original_sigmask},
        {"__write", (Code)on_write, &original_write},
        {"__read", (Code)on_read, &original_read},
        {"__lseek", (Code)on_lseek, &original_lseek},
        {"fstatat64", (Code)on_newfstatat, &original_newfstatat},
        {"getrandom", (Code)on_getrandom, &original_getrandom},
        {"__getpid", (Code)on_getpid, &original_getpid},
        {"brk", (Code)on_brk, &original_brk},
    };
    /* Where one cannot be patched, its calls come by way of the signal. */
    hooks_place(HOOK_IN_PLACE, hooks, COUNT_OF(hooks));
}

#endif
