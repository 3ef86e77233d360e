#include "inspect/lib/child_reader.h"

#include "preload/base/status.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PROCESSOR_SECONDS = 60 };

static void lower_limit(int resource, rlim_t value)
{
    struct rlimit limit;
    if (getrlimit((unsigned)resource, &limit) == 0 && value < limit.rlim_cur) {
        limit.rlim_cur = value;
        setrlimit((unsigned)resource, &limit);
    }
}

static _Noreturn void run_child(Reading *work, void *context, pid_t parent)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(STATUS_CANNOT_GO_ON);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGXCPU, SIG_DFL);
    lower_limit(RLIMIT_CORE, 0);
    lower_limit(RLIMIT_CPU, PROCESSOR_SECONDS);

    const int status = work(context);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        perror("repeat-inspect: cannot write the output");
        exit(STATUS_BAD_INPUT);
    }
    exit(status);
}

int child_reader_run(Reading *work, void *context, const char *path, Problem *problem)
{
    /* Whoever started us may ignore SIGCHLD, which would make the child's status vanish. */
    signal(SIGCHLD, SIG_DFL);
    fflush(stdout);
    const pid_t parent = getpid();
    const pid_t child = fork();
    if (child == 0)
        run_child(work, context, parent);
    if (child < 0)
        return work(context);

    int status = 0;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    if (WTERMSIG(status) == SIGPIPE)
        raise(SIGPIPE);
    if (WTERMSIG(status) == SIGXCPU)
        problem_note(problem, path, "reading it took more than the limit of %d s; it may be corrupt",
                     PROCESSOR_SECONDS);
    else
        problem_note(problem, path, "corrupt: reading it was stopped (%s)", strsignal(WTERMSIG(status)));
    return STATUS_BAD_INPUT;
}
