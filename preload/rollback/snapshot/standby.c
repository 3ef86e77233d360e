#include "preload/rollback/snapshot/standby.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"

#include <sys/time.h>

enum { LAST_ENDING_SIGNAL = SIGTERM };

static struct {
    sigset_t mask;
    sigset_t dropped;
    struct itimerval alarm;
    struct sigaction own_actions[LAST_ENDING_SIGNAL + 1];
} standby;

void standby_begin(const sigset_t *own_mask)
{
    sigset_t pending;
    sigemptyset(&pending);
    sigpending(&pending);
    sigfillset(&standby.mask);
    sigfillset(&standby.dropped);
    for (int signal = 1; signal < NSIG; signal++) {
        if (signal_ends_run(signal) && sigismember(own_mask, signal) == 0)
            sigdelset(&standby.mask, signal);
        /* A child that has ended meanwhile still has to be reaped. */
        if (signal == SIGCHLD || sigismember(&pending, signal) == 1)
            sigdelset(&standby.dropped, signal);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, &standby.alarm);
}

/* The supervisor passes on one that came from outside, unless the terminal has sent it to the whole group. */
static void on_ending_signal(int signal, siginfo_t *info, void *context)
{
    (void)context;
    if (info->si_code != SI_KERNEL && info->si_pid != session.supervisor)
        return;
    sigaction(signal, &standby.own_actions[signal], NULL);
    raise(signal);
}

Assignment standby_ask(Message message)
{
    const struct sigaction filter = {.sa_sigaction = on_ending_signal, .sa_flags = SA_SIGINFO | SA_RESTART};
    for (int signal = 1; signal <= LAST_ENDING_SIGNAL; signal++) {
        if (signal_ends_run(signal))
            sigaction(signal, &filter, &standby.own_actions[signal]);
    }
    sigset_t all;
    sigprocmask(SIG_SETMASK, &standby.mask, &all);
    const Assignment assignment = client_ask(message, NULL);
    while (sigtimedwait(&standby.dropped, NULL, &(struct timespec){0}) > 0)
        continue;
    sigprocmask(SIG_SETMASK, &all, NULL);
    for (int signal = 1; signal <= LAST_ENDING_SIGNAL; signal++) {
        if (signal_ends_run(signal))
            sigaction(signal, &standby.own_actions[signal], NULL);
    }
    return assignment;
}

void standby_end(void)
{
    if (timerisset(&standby.alarm.it_value))
        setitimer(ITIMER_REAL, &standby.alarm, NULL);
}
