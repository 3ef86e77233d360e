#include "inspect/diagnose/subprocess.h"

#include "inspect/diagnose/process_setup.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define GRACE (3 * SECOND)

static sigset_t held;
static sigset_t inherited_mask;

void subprocess_hold_signals(void)
{
    static const int stops[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    sigemptyset(&held);
    for (size_t i = 0; i < sizeof stops / sizeof stops[0]; i++) {
        struct sigaction action;
        if (sigaction(stops[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            sigaddset(&held, stops[i]);
    }
    sigaddset(&held, SIGCHLD);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &held, &inherited_mask);
}

void subprocess_obey(int interruption)
{
    raise(interruption);
    sigprocmask(SIG_UNBLOCK, &held, NULL);
    _exit(128 + interruption);
}

static bool redirect(const char *path)
{
    const int input = descriptor_move_aside(open("/dev/null", O_RDONLY));
    const int output =
        descriptor_move_aside(open(path, O_WRONLY | O_CREAT | O_EXCL | O_APPEND, S_IRUSR | S_IWUSR));
    return dup2(input, STDIN_FILENO) >= 0 && dup2(output, STDOUT_FILENO) >= 0 &&
           dup2(output, STDERR_FILENO) >= 0;
}

static void execute(const Subprocess *subprocess)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    execvpe(subprocess->command[0], subprocess->command, subprocess->environment);
}

/* Both runs are children of this process, so that they share its sandbox. */
static _Noreturn void run_twice(const Subprocess *subprocess)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (int run = 0; run < 2; run++) {
        const pid_t child = fork();
        if (child == 0) {
            execute(subprocess);
            _exit(STATUS_CANNOT_GO_ON);
        }
        if (child > 0 && subprocess->conditions->repetition == TWO_RUNS_IN_A_ROW)
            waitpid(child, NULL, 0);
    }
    while (wait(NULL) > 0)
        continue;
    _exit(0);
}

static _Noreturn void become_program(const Subprocess *subprocess, int to_parent)
{
    /* Check signals its whole process group when it is told to end. */
    setsid();
    /* A crash is provoked hundreds of times. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    int cause = CONDITIONS_NOT_POSSIBLE;
    if (!redirect(subprocess->output)) {
        cause = errno;
    } else if (process_setup_apply(subprocess->conditions, subprocess->sandbox)) {
        if (conditions_run_twice(subprocess->conditions) && close(to_parent) == 0)
            run_twice(subprocess);
        execute(subprocess);
        cause = errno;
    }
    write_all(to_parent, &cause, sizeof cause);
    _exit(STATUS_CANNOT_GO_ON);
}

static void add_size(void *total, int folder, const char *name)
{
    struct stat file;
    if (fstatat(folder, name, &file, 0) == 0)
        *(off_t *)total += file.st_size;
}

static bool has_grown(const char *folder, off_t *known_size)
{
    const off_t before = *known_size;
    *known_size = 0;
    folder_each(AT_FDCWD, folder, add_size, known_size);
    return *known_size != before;
}

static bool has_ended(pid_t child)
{
    siginfo_t state = {0};
    return waitid(P_PID, (id_t)child, &state, WEXITED | WNOHANG | WNOWAIT) != 0 || state.si_pid != 0;
}

static void await_end(const Subprocess *subprocess, pid_t child, Termination *termination)
{
    off_t known_size = 0;
    while (!has_ended(child)) {
        const bool was_told_to_end = termination->was_stuck || termination->interruption != 0;
        const struct timespec limit = clock_timespec(was_told_to_end ? GRACE : subprocess->patience);
        const int received = sigtimedwait(&held, NULL, &limit);
        if (received == SIGCHLD || (received < 0 && errno == EINTR))
            continue;
        if (received > 0)
            termination->interruption = received;
        else if (!was_told_to_end && has_grown(subprocess->events, &known_size))
            continue;
        termination->was_stuck = true;
        kill(-child, was_told_to_end ? SIGKILL : SIGTERM);
    }
    /* What it left running would disturb the next run. Until it is reaped, the group's ID is still its own.
     */
    kill(-child, SIGKILL);
    waitpid(child, &termination->wait_status, 0);
}

Termination subprocess_run(const Subprocess *subprocess)
{
    Termination termination = {0};
    int failure[2];
    if (pipe2(failure, O_CLOEXEC) != 0)
        return (Termination){.start_error = errno};
    const pid_t child = fork();
    if (child == 0)
        become_program(subprocess, descriptor_move_aside(failure[1]));
    if (child < 0)
        termination.start_error = errno;
    close(failure[1]);
    int cause = 0;
    if (read(failure[0], &cause, sizeof cause) == sizeof cause)
        termination.start_error = cause;
    close(failure[0]);
    if (child > 0)
        await_end(subprocess, child, &termination);
    return termination;
}
