#include "probe.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>

static unsigned long long bits_of(const sigset_t *set)
{
    unsigned long long bits = 0;
    for (int number = 1; number < NSIG; number++)
        bits |= (unsigned long long)(sigismember(set, number) == 1) << (number - 1);
    return bits;
}

static void observe_action(int number)
{
    enum { FLAGS = SA_NOCLDSTOP | SA_NOCLDWAIT | SA_SIGINFO | SA_ONSTACK | SA_RESTART | SA_NODEFER };
    struct sigaction action;
    Dl_info place = {0};
    if (sigaction(number, NULL, &action) != 0)
        return;
    const unsigned flags = (unsigned)action.sa_flags & (FLAGS | SA_RESETHAND);
    if (action.sa_handler == SIG_IGN)
        note("signal.action.%d ignored, flags %x", number, flags);
    else if (action.sa_handler == SIG_DFL && flags != 0)
        note("signal.action.%d default, flags %x", number, flags);
    else if (action.sa_handler != SIG_DFL && dladdr((void *)action.sa_handler, &place) != 0)
        note("signal.action.%d %s+%tx, flags %x, mask %llx", number, basename(place.dli_fname),
             (char *)action.sa_handler - (char *)place.dli_fbase, flags, bits_of(&action.sa_mask));
}

/* Timers are set hours ahead, so the hours that are left do not depend on the speed of the machine. */
static void observe_timers(void)
{
    static const char *const names[] = {
        [ITIMER_REAL] = "real", [ITIMER_VIRTUAL] = "virtual", [ITIMER_PROF] = "profile"};
    for (int which = ITIMER_REAL; which <= ITIMER_PROF; which++) {
        struct itimerval timer;
        getitimer(which, &timer);
        note("timer.%s set %d, %ld hours, interval %ld", names[which], timerisset(&timer.it_value),
             (long)timer.it_value.tv_sec / 3600, (long)timer.it_interval.tv_sec);
    }
    int count = 0;
    for (const char *next = read_text("/proc/self/timers"); (next = strstr(next, "signal:")) != NULL; next++)
        count++;
    note("timer.count %d", count);
}

void observe_handlers(void)
{
    for (int number = 1; number < NSIG; number++)
        observe_action(number);
    sigset_t set;
    sigprocmask(SIG_SETMASK, NULL, &set);
    note("signal.mask %llx", bits_of(&set));
}

void observe_signals(void)
{
    const char *status = read_text("/proc/self/status");
    const Field thread = field_of(status, "SigPnd");
    const Field process = field_of(status, "ShdPnd");
    note("signal.pending.thread %.*s", thread.length, thread.text);
    note("signal.pending.process %.*s", process.length, process.text);
    stack_t stack;
    sigaltstack(NULL, &stack);
    note("signal.stack flags %d, size %zu", stack.ss_flags, stack.ss_size);
    observe_timers();
}
