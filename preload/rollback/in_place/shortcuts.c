#include "preload/rollback/in_place/shortcuts.h"

#ifdef __x86_64__

#include "preload/hooking/detours.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>

static Changes *watched;
static const volatile char *is_on;
static ssize_t (*original_write)(int descriptor, const void *bytes, size_t length);
static int (*original_sigaction)(int signal, const struct sigaction *action, struct sigaction *old);

static long as_libc_returns(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

static ssize_t on_write(int descriptor, const void *bytes, size_t length)
{
    long result = 0;
    const Call call = {.number = SYS_write, .arguments = {descriptor, (long)bytes, (long)length}};
    return *is_on && call_carry_out(watched, &call, &result) ? as_libc_returns(result)
                                                             : original_write(descriptor, bytes, length);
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
    /* By their inner names, which no mock defines. An earlier unit may have patched them. */
    const Module *libc = module_defining("__libc_sigaction");
    if (libc != NULL && original_sigaction == NULL)
        detour_patch_in(libc, &(Detour){"__libc_sigaction", (Code)on_sigaction, (void *)&original_sigaction});
    if (libc != NULL && original_write == NULL)
        detour_patch_in(libc, &(Detour){"__write", (Code)on_write, (void *)&original_write});
}

#endif
