#include "preload/supervisor/process/signals.h"

#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/linux/raw_call.h"
#include "preload/supervisor/process/process_tree.h"

#include <sys/time.h>

enum { NAGGING_MICROSECONDS = 50 * 1000, MOST_LOOKS = 200, LOOKS_TO_BE_SURE = 2 };

static sigset_t own_mask;
static struct sigaction own_child_action;
static sigset_t ignored;
static bool are_actions_replaced;

static bool is_ours_to_catch(int signal)
{
    switch (signal) {
    case SIGKILL:
    case SIGSTOP:
    case SIGCONT:
    case SIGTSTP:
    case SIGTTIN:
    case SIGTTOU:
    case SIGWINCH:
    case SIGURG:
    case SIGSEGV:
    case SIGBUS:
    case SIGFPE:
    case SIGILL:
    case SIGTRAP:
    case SIGSYS:
        return false;
    default:
        return true;
    }
}

/* SIGCONT works when blocked, and then stays pending as a record. */
static sigset_t only_continue(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGCONT);
    return set;
}

void signals_unblock(void)
{
    const sigset_t blocked = only_continue();
    sigprocmask(SIG_SETMASK, &blocked, NULL);
}

bool signals_have_continued(void)
{
    const sigset_t wanted = only_continue();
    return sigtimedwait(&wanted, NULL, &(struct timespec){0}) == SIGCONT;
}

void signals_save(void)
{
    signal_block_all(&own_mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &own_child_action);
}

void signals_catch(SignalHandler handler)
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_RESTART | SA_NOCLDSTOP};
    sigfillset(&action.sa_mask);
    are_actions_replaced = true;
    for (int signal = 1; signal < NSIG; signal++) {
        struct sigaction own;
        if (!is_ours_to_catch(signal) || sigaction(signal, &action, &own) != 0 || own.sa_handler != SIG_IGN)
            continue;
        sigaddset(&ignored, signal);
        if (signal != SIGIO)
            sigaction(signal, &own, NULL);
    }
}

static sigset_t caught_signals(void)
{
    sigset_t set;
    sigfillset(&set);
    for (int signal = 1; signal <= SIGSYS; signal++) {
        if (!is_ours_to_catch(signal))
            sigdelset(&set, signal);
    }
    return set;
}

void signals_begin_awaiting(void)
{
    const sigset_t awaited = caught_signals();
    sigprocmask(SIG_SETMASK, &awaited, NULL);
}

int signals_await(siginfo_t *info, Nanoseconds deadline)
{
    const sigset_t awaited = caught_signals();
    const Nanoseconds left = deadline != 0 ? deadline - clock_now() : 0;
    /* The kernel's own layout, which has no 64-bit time on 32-bit machines. */
    const long timeout[2] = {(long)(left / SECOND), (long)(left % SECOND)};
    const long signal = raw_call(SYS_rt_sigtimedwait, (long)&awaited, (long)info,
                                 deadline != 0 ? (long)timeout : 0, NSIG / 8);
    struct sigaction action;
    return signal > 0 && sigaction((int)signal, NULL, &action) == 0 &&
                   (action.sa_handler != SIG_IGN || signal == SIGIO)
               ? (int)signal
               : 0;
}

void signals_restore(void)
{
    for (int signal = 1; are_actions_replaced && signal < NSIG; signal++) {
        const struct sigaction own = {.sa_handler = sigismember(&ignored, signal) == 1 ? SIG_IGN : SIG_DFL};
        if (is_ours_to_catch(signal))
            sigaction(signal, &own, NULL);
    }
    sigaction(SIGCHLD, &own_child_action, NULL);
    sigprocmask(SIG_SETMASK, &own_mask, NULL);
}

void signals_nag_after(time_t seconds, void (*handler)(int signal))
{
    static volatile sig_atomic_t is_nagging;
    if (is_nagging)
        return;
    is_nagging = true;
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = handler}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{.tv_usec = NAGGING_MICROSECONDS}, {.tv_sec = seconds}}, NULL);
}

bool signal_is_from_terminal(const siginfo_t *info)
{
    return info->si_code == SI_KERNEL && (info->si_signo == SIGINT || info->si_signo == SIGQUIT);
}

bool signal_is_from_the_run(const siginfo_t *info)
{
    const pid_t sender = info->si_pid;
    if (info->si_code > SI_USER || sender <= 0)
        return false;
    /* By the time the guard asks, the supervisor may have reaped the sender. */
    _Atomic pid_t *remembered = &session.shared->own_senders[sender % OWN_SENDER_COUNT];
    if (process_descends_from(sender, session.supervisor))
        *remembered = sender;
    return *remembered == sender || sender == session.supervisor;
}

static bool sender_is_gone(const siginfo_t *info)
{
    ProcessInfo sender;
    return info->si_code <= SI_USER && info->si_pid > 0 && proc_has_our_numbers() &&
           !process_read(info->si_pid, &sender);
}

static bool was_sent_by_the_run(int signal, Nanoseconds since)
{
    return session.shared->own_signal_times[signal] > since;
}

bool signal_may_be_from_the_run(const siginfo_t *info, bool program_is_running)
{
    const bool is_likely = program_is_running || was_sent_by_the_run(info->si_signo, clock_now() - SECOND);
    if (!signal_is_from_the_run(info) && !(is_likely && sender_is_gone(info)))
        return false;
    if (info->si_code <= SI_USER)
        session.shared->own_signal_times[info->si_signo] = clock_now();
    return true;
}

static bool supervisor_has_yet_to_handle(int signal)
{
    ProcessStatus status;
    process_read_status(session.supervisor, &status);
    const uint64_t held =
        process_status_number(&status, "\nShdPnd:", 16) | process_status_number(&status, "\nSigBlk:", 16);
    return (held >> (signal - 1) & 1) != 0;
}

bool signal_went_to_the_group(const siginfo_t *info)
{
    if (!sender_is_gone(info))
        return false;
    /* Two signals that wait to be handled become one, so the supervisor may have seen another sender. */
    const Nanoseconds since = clock_now() - SECOND;
    for (int looks = 0, idle = 0; looks < MOST_LOOKS && idle < LOOKS_TO_BE_SURE; looks++) {
        if (was_sent_by_the_run(info->si_signo, since))
            return true;
        idle = supervisor_has_yet_to_handle(info->si_signo) ? 0 : idle + 1;
        clock_sleep(MILLISECOND);
    }
    return was_sent_by_the_run(info->si_signo, since);
}
