#include "inspect/run/child.h"

#include "inspect/run/say.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* How signals stood when we were started, which is how a child must find them. */
static sigset_t inherited_mask;
static struct sigaction inherited_child_action;

void child_hold_signals(void)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &inherited_mask);
    /* While SIGCHLD is ignored, the kernel throws exit statuses away. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &inherited_child_action);
}

static void suffer(int signal_number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal_number);
    raise(signal_number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    sigprocmask(SIG_BLOCK, &only, NULL);
}

static bool is_stop(int signal_number)
{
    return signal_number == SIGTSTP || signal_number == SIGTTIN || signal_number == SIGTTOU;
}

/* A terminal signals its whole foreground group, and the child may signal its own; neither is sent twice. */
static bool child_has_it_already(const siginfo_t *signal, pid_t child)
{
    if (signal->si_code != SI_KERNEL)
        return signal->si_pid == child || signal->si_pid == getpid();
    const int number = signal->si_signo;
    return (number == SIGINT || number == SIGQUIT || number == SIGWINCH || is_stop(number)) &&
           getpgid(child) == getpgrp();
}

static Ending wait_passing_signals_on(pid_t child)
{
    sigset_t all;
    sigfillset(&all);
    Ending ending = {.process = child};
    for (;;) {
        const pid_t ended = waitpid(child, &ending.wait_status, WNOHANG);
        if (ended == child)
            return ending;
        if (ended < 0)
            give_up(STATUS_CANNOT_GO_ON, "cannot wait for the command: %s", strerror(errno));
        siginfo_t signal;
        if (sigwaitinfo(&all, &signal) < 0 || signal.si_signo == SIGCHLD)
            continue;
        if ((signal.si_signo == SIGINT || signal.si_signo == SIGTERM) && signal.si_pid != child)
            ending.interruption = signal.si_signo;
        if (!child_has_it_already(&signal, child))
            kill(child, signal.si_signo);
        if (is_stop(signal.si_signo))
            suffer(signal.si_signo);
    }
}

static _Noreturn void be_child(void (*become)(const void *context), const void *context, pid_t parent,
                               const int failure[2])
{
    close(failure[0]);
    const int to_parent = descriptor_move_aside(failure[1]);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(STATUS_CANNOT_GO_ON);
    sigaction(SIGCHLD, &inherited_child_action, NULL);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    become(context);
    const int cause = errno;
    write_all(to_parent, &cause, sizeof cause);
    _exit(STATUS_CANNOT_GO_ON);
}

Ending child_run(void (*become)(const void *context), const void *context)
{
    const pid_t parent = getpid();
    int failure[2];
    /* NOLINTBEGIN(clang-analyzer-*fork): copying this process would cost a tenth of a small test program's
     * time. */
    const pid_t child = pipe2(failure, O_CLOEXEC | O_NONBLOCK) == 0 ? vfork() : -1;
    if (child == 0)
        be_child(become, context, parent, failure);
    /* NOLINTEND(clang-analyzer-*fork) */
    if (child < 0)
        give_up(STATUS_CANNOT_GO_ON, "cannot start a process: %s", strerror(errno));
    close(failure[1]);
    Ending ending = wait_passing_signals_on(child);
    if (read(failure[0], &ending.exec_error, sizeof ending.exec_error) != sizeof ending.exec_error)
        ending.exec_error = 0;
    close(failure[0]);
    return ending;
}

void child_end_like(int wait_status)
{
    if (!WIFSIGNALED(wait_status))
        exit(WEXITSTATUS(wait_status));
    /* A core file of ours would overwrite the command's. */
    prctl(PR_SET_DUMPABLE, 0);
    signal(WTERMSIG(wait_status), SIG_DFL);
    suffer(WTERMSIG(wait_status));
    exit(128 +
         WTERMSIG(wait_status)); /* the first process of a container cannot die of a signal of its own */
}
