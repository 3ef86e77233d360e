#include "inspect/lib/child.h"

#include "preload/base/files.h"
#include "preload/base/status.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static ChildMode mode;
static sigset_t held;
/* How signals stood when we were started, which is how a child must find them. */
static sigset_t inherited_mask;
static struct sigaction inherited_child_action;

static void hold_unless_ignored(int number)
{
    struct sigaction action;
    if (sigaction(number, NULL, &action) == 0 && action.sa_handler != SIG_IGN)
        sigaddset(&held, number);
}

void children_hold_signals(ChildMode chosen)
{
    mode = chosen;
    if (mode == CHILDREN_IN_FOREGROUND) {
        sigfillset(&held);
    } else {
        sigemptyset(&held);
        sigaddset(&held, SIGCHLD);
        sigaddset(&held, SIGINT);
        sigaddset(&held, SIGTERM);
        hold_unless_ignored(SIGHUP);
        hold_unless_ignored(SIGQUIT);
    }
    sigprocmask(SIG_BLOCK, &held, &inherited_mask);
    /* While SIGCHLD is ignored, the kernel throws exit statuses away. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &inherited_child_action);
}

void children_release_signals(void)
{
    sigaction(SIGCHLD, &inherited_child_action, NULL);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
}

static bool redirect(int stream, const char *path, int flags)
{
    const int file = open(path, flags, S_IRUSR | S_IWUSR);
    return file == stream || (dup2(file, stream) == stream && close(file) == 0);
}

static bool detach(const Child *child)
{
    enum { LOG = O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW };
    /* Check signals its whole process group when it is told to end. */
    setsid();
    /* A crash may be provoked hundreds of times. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    return redirect(STDIN_FILENO, "/dev/null", O_RDONLY) && redirect(STDOUT_FILENO, child->output, LOG) &&
           redirect(STDERR_FILENO, child->errors, LOG);
}

void child_execute(const Child *child)
{
    const Invocation *invocation = &child->invocation;
    char *const no_variables[] = {NULL};
    /* This is set again here, because fork and a change of user clear it. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    children_release_signals();
    execvpe(child->executable != NULL ? child->executable : invocation->command.items[0],
            invocation->command.items,
            invocation->environment.count > 0 ? invocation->environment.items : no_variables);
}

static bool prepare(const Child *child)
{
    Text error = {0};
    if (child->sandbox != NULL && !sandbox_enter(child->sandbox, &child->invocation, &error)) {
        dprintf(STDERR_FILENO, "no sandbox could be made: %s\n", text_string(&error));
        return false;
    }
    return child->prepare == NULL || child->prepare(child);
}

static _Noreturn void become(const Child *child, pid_t parent, const int start_errors[2])
{
    close(start_errors[0]);
    const int to_parent = descriptor_move_aside(start_errors[1]);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(STATUS_CANNOT_GO_ON);
    const char *folder = child->invocation.folder;
    const bool is_placed =
        (mode == CHILDREN_IN_FOREGROUND || detach(child)) && (folder == NULL || chdir(folder) == 0);
    const bool is_prepared = !is_placed || prepare(child);
    if (is_placed && is_prepared)
        child_execute(child);
    const int cause = is_prepared ? errno : CHILD_NOT_PREPARED;
    write_all(to_parent, &cause, sizeof cause);
    _exit(STATUS_CANNOT_GO_ON);
}

void child_start(Child *child)
{
    const pid_t parent = getpid();
    if (child->sandbox != NULL)
        sandbox_best_level();
    int start_errors[2];
    child->end = (ChildEnd){.wait_status = W_EXITCODE(STATUS_CANNOT_GO_ON, 0)};
    child->is_running = false;
    if (pipe2(start_errors, O_CLOEXEC | O_NONBLOCK) != 0) {
        child->end.start_error = errno;
        return;
    }
    /* NOLINTBEGIN(clang-analyzer-*fork): a copy would cost repeat-run a tenth of a small test program's time.
     */
    const pid_t process = mode == CHILDREN_IN_FOREGROUND ? vfork() : fork();
    if (process == 0)
        become(child, parent, start_errors);
    /* NOLINTEND(clang-analyzer-*fork) */
    child->end.start_error = process < 0 ? errno : 0;
    close(start_errors[1]);
    if (process < 0) {
        close(start_errors[0]);
        return;
    }
    child->end.process = process;
    child->is_running = true;
    child->start_errors = start_errors[0];
    child->watched_size = 0;
}

static bool reap_if_ended(Child *child)
{
    if (!child->is_running)
        return true;
    const pid_t process = child->end.process;
    siginfo_t state = {0};
    if (waitid(P_PID, (id_t)process, &state, WEXITED | WNOHANG | WNOWAIT) == 0 && state.si_pid == 0)
        return false;
    /* Until it is reaped, the number of its process group cannot pass to another. */
    if (mode == CHILDREN_DETACHED && state.si_pid != 0)
        kill(-process, SIGKILL);
    wait4(process, &child->end.wait_status, 0, &child->end.usage);
    int cause = 0;
    if (read(child->start_errors, &cause, sizeof cause) == sizeof cause)
        child->end.start_error = cause;
    close(child->start_errors);
    child->is_running = false;
    return true;
}

static void stop(Child *child)
{
    /* It may not have made its group yet. */
    if (kill(-child->end.process, child->end.was_stopped ? SIGKILL : SIGTERM) != 0)
        kill(child->end.process, SIGKILL);
    child->end.was_stopped = true;
    child->deadline = clock_now() + child->grace;
}

static void add_size(void *total, int folder, const char *name)
{
    struct stat file;
    if (fstatat(folder, name, &file, 0) == 0)
        *(off_t *)total += file.st_size;
}

static bool makes_progress(Child *child)
{
    const off_t before = child->watched_size;
    child->watched_size = 0;
    folder_each(AT_FDCWD, child->watched, add_size, &child->watched_size);
    return child->watched_size != before;
}

static void check_deadline(Child *child)
{
    if (child->deadline == 0 || clock_now() < child->deadline)
        return;
    if (child->watched != NULL && !child->end.was_stopped && makes_progress(child))
        child->deadline = clock_now() + child->patience;
    else
        stop(child);
}

static bool is_job_control(int number)
{
    return number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
}

/* A terminal signals its whole foreground group, and the child may signal its own; neither is sent twice. */
static bool has_it_already(pid_t child, const siginfo_t *signal)
{
    if (signal->si_code != SI_KERNEL)
        return signal->si_pid == child || signal->si_pid == getpid();
    const int number = signal->si_signo;
    return (number == SIGINT || number == SIGQUIT || number == SIGWINCH || is_job_control(number)) &&
           getpgid(child) == getpgrp();
}

static void pass_on(Child *child, const siginfo_t *signal)
{
    const int number = signal->si_signo;
    const pid_t process = child->end.process;
    if (mode == CHILDREN_DETACHED) {
        child->end.interruption = number;
        stop(child);
        return;
    }
    if ((number == SIGINT || number == SIGTERM) && signal->si_pid != process)
        child->end.interruption = number;
    if (!has_it_already(process, signal))
        kill(process, number);
}

/* Lets a held signal have its usual effect on this process. */
static void deliver_to_self(int number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    sigprocmask(SIG_BLOCK, &only, NULL);
}

Child *children_wait(Child *const *children, size_t count, Nanoseconds longest)
{
    const Nanoseconds last = longest != 0 ? clock_now() + longest : 0;
    for (;;) {
        Nanoseconds wakes = last;
        for (size_t i = 0; i < count; i++) {
            if (reap_if_ended(children[i]))
                return children[i];
            check_deadline(children[i]);
            if (children[i]->deadline != 0 && (wakes == 0 || children[i]->deadline < wakes))
                wakes = children[i]->deadline;
        }
        const Nanoseconds now = clock_now();
        if (last != 0 && now >= last)
            return NULL;
        const struct timespec limit = clock_timespec(wakes > now ? wakes - now : 0);
        siginfo_t signal;
        if (sigtimedwait(&held, &signal, wakes != 0 ? &limit : NULL) < 0 || signal.si_signo == SIGCHLD)
            continue;
        for (size_t i = 0; i < count; i++)
            pass_on(children[i], &signal);
        if (is_job_control(signal.si_signo))
            deliver_to_self(signal.si_signo);
    }
}

ChildEnd child_run(Child *child)
{
    child_start(child);
    return children_wait(&child, 1, 0)->end;
}

void exit_with_wait_status(int wait_status)
{
    if (!WIFSIGNALED(wait_status))
        exit(WEXITSTATUS(wait_status));
    /* A core file of ours would overwrite the child's. */
    prctl(PR_SET_DUMPABLE, 0);
    signal(WTERMSIG(wait_status), SIG_DFL);
    deliver_to_self(WTERMSIG(wait_status));
    /* The first process of a container cannot die of its own signal. */
    exit(128 + WTERMSIG(wait_status));
}
