#include "inspect/lib/sandbox/keepers.h"

#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Tells an inner keeper that is not process 1 to end all inside. */
#define SIGNAL_OF_ORPHAN SIGRTMAX

static bool fail(const char *step, Text *error)
{
    text_printf(error, "%s: %s", step, strerror(errno));
    return false;
}

/* Reaps all children, and passes the signals that ask for an end on to the group of `child`. */
static int wait_for(pid_t child)
{
    sigset_t all;
    sigfillset(&all);
    for (;;) {
        int status = 0;
        for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
            if (ended == child)
                return status;
        }
        const int number = sigwaitinfo(&all, NULL);
        if (number == SIGNAL_OF_ORPHAN)
            return W_EXITCODE(0, SIGKILL);
        if (signal_ends_run(number) && kill(-child, number) != 0)
            kill(child, number);
    }
}

static _Noreturn void keep_outside(pid_t inner, int from_inner)
{
    descriptors_close_all_but(from_inner);
    int status = wait_for(inner);
    (void)!read(from_inner, &status, sizeof status);
    if (WIFSIGNALED(status))
        process_die_of(WTERMSIG(status));
    _exit(WEXITSTATUS(status));
}

bool keepers_start(Keepers *keepers, Text *error)
{
    int ends[2];
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &keepers->mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &keepers->child_action);
    keepers->outer = getpid();
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return fail("pipe", error);
    const pid_t inner = fork();
    if (inner < 0)
        return fail("fork", error);
    if (inner > 0)
        keep_outside(inner, ends[0]);
    close(ends[0]);
    keepers->to_outer = ends[1];
    setsid();
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    return true;
}

void keepers_vary_process_ids(const Keepers *keepers)
{
    const int last = getpid() == 1 ? open("/proc/sys/kernel/ns_last_pid", O_WRONLY | O_CLOEXEC) : -1;
    if (last < 0)
        return;
    dprintf(last, "%d", (int)keepers->outer);
    close(last);
}

/* A process that is killed leaves its children to us. */
static void end_descendants(void)
{
    for (char first[32]; read_small_file("/proc/thread-self/children", first, sizeof first);) {
        const pid_t child = (pid_t)strtol(first, NULL, 10);
        if (child <= 0 || kill(child, SIGKILL) != 0)
            return;
        process_wait(child, __WALL);
    }
}

static _Noreturn void keep_inside(pid_t program, int to_outer)
{
    descriptors_close_all_but(to_outer);
    const int status = wait_for(program);
    if (getpid() != 1) {
        kill(-program, SIGKILL);
        end_descendants();
    }
    write_all(to_outer, &status, sizeof status);
    _exit(0);
}

bool keepers_start_program(const Keepers *keepers, Text *error)
{
    /* Only now, because a change of capabilities may clear it. */
    prctl(PR_SET_PDEATHSIG, getpid() == 1 ? SIGKILL : SIGNAL_OF_ORPHAN);
    if (poll(&(struct pollfd){.fd = keepers->to_outer}, 1, 0) != 0)
        _exit(STATUS_CANNOT_GO_ON);
    const pid_t program = fork();
    if (program < 0)
        return fail("fork", error);
    if (program > 0)
        keep_inside(program, keepers->to_outer);
    close(keepers->to_outer);
    setsid();
    sigaction(SIGCHLD, &keepers->child_action, NULL);
    sigprocmask(SIG_SETMASK, &keepers->mask, NULL);
    return true;
}
