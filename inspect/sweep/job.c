#include "inspect/sweep/job.h"

#include "inspect/sweep/progress.h"
#include "preload/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define TICK (100 * MILLISECOND)
/* diagnose and the library each need up to 3 s to end a test that ignores SIGTERM. */
#define TIME_TO_OBEY (4 * SECOND)

enum { STATUS_NOT_STARTED = 127, LAST_BYTES = 800 };

static sigset_t awaited;
static sigset_t first_mask;

void jobs_hold_signals(void)
{
    signal(SIGCHLD, SIG_DFL);
    sigemptyset(&awaited);
    for (const int *number = (const int[]){SIGCHLD, SIGINT, SIGTERM, SIGHUP, 0}; *number != 0; number++) {
        /* Under nohup, SIGHUP stays ignored. */
        struct sigaction given;
        if (*number != SIGHUP || sigaction(SIGHUP, NULL, &given) != 0 || given.sa_handler != SIG_IGN)
            sigaddset(&awaited, *number);
    }
    sigprocmask(SIG_BLOCK, &awaited, &first_mask);
}

bool job_prepare(Sweep *sweep)
{
    folder_remove(sweep_path(sweep, JOB_FOLDER));
    if (folder_create(sweep_path(sweep, JOB_SCRATCH)) && run_coverage_prepare(sweep_path(sweep, JOB_EVENTS)))
        return true;
    progress_say("error: cannot prepare a run in %s: %s", sweep->folder, strerror(errno));
    return false;
}

static bool attach(int stream, const char *path, int flags)
{
    const int file = open(path, flags, S_IRUSR | S_IWUSR);
    return file == stream || (dup2(file, stream) == stream && close(file) == 0);
}

static _Noreturn void become_job(Sweep *sweep, const Job *job)
{
    enum { LOG = O_WRONLY | O_CREAT | O_APPEND };
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    sigprocmask(SIG_SETMASK, &first_mask, NULL);
    environ = (char **)job->environment;
    for (char *const *change = job->changes; change != NULL && *change != NULL; change++)
        putenv(*change);
    if (attach(STDIN_FILENO, "/dev/null", O_RDONLY) &&
        attach(STDOUT_FILENO, sweep_path(sweep, JOB_OUTPUT), LOG) &&
        attach(STDERR_FILENO, sweep_path(sweep, job->keeps_errors_apart ? JOB_ERRORS : JOB_OUTPUT), LOG) &&
        (job->folder == NULL || chdir(job->folder) == 0))
        execvp(job->command[0], job->command);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", job->command[0], strerror(errno));
    _exit(STATUS_NOT_STARTED);
}

/* It is left unreaped, so that the number of its process group cannot pass to another. */
static bool is_running(pid_t child)
{
    siginfo_t ended = {0};
    return waitid(P_PID, (id_t)child, &ended, WEXITED | WNOHANG | WNOWAIT) == 0 && ended.si_pid == 0;
}

JobEnd job_run(Sweep *sweep, const Job *job)
{
    const pid_t child = fork();
    if (child == 0)
        become_job(sweep, job);
    if (child < 0) {
        progress_say("cannot start a process: %s", strerror(errno));
        return (JobEnd){W_EXITCODE(STATUS_NOT_STARTED, 0), true};
    }
    JobEnd end = {0};
    for (Nanoseconds deadline = job->deadline; is_running(child);) {
        progress_show(sweep, job->activity);
        const struct timespec tick = clock_timespec(TICK);
        const int received = sigtimedwait(&awaited, NULL, &tick);
        const bool is_interrupted = received > 0 && received != SIGCHLD;
        if (is_interrupted)
            sweep->interruption = received;
        if (is_interrupted || (deadline != 0 && clock_now() >= deadline)) {
            /* It may not have made its group yet. */
            if (kill(-child, end.was_stopped ? SIGKILL : SIGTERM) != 0)
                kill(child, SIGKILL);
            end.was_stopped = true;
            deadline = clock_now() + TIME_TO_OBEY;
        }
    }
    kill(-child, SIGKILL);
    waitpid(child, &end.wait_status, 0);
    return end;
}

void job_add_last_words(Sweep *sweep, const char *name, Text *text)
{
    const int file = open(sweep_path(sweep, name), O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return;
    const off_t size = lseek(file, 0, SEEK_END);
    Text tail = {0};
    text_add_file_part(&tail, file, size > LAST_BYTES ? size - LAST_BYTES : 0, LAST_BYTES);
    close(file);
    const char *cut = size > LAST_BYTES ? strchr(text_string(&tail), '\n') : NULL;
    text_add(text, cut != NULL ? cut + 1 : text_string(&tail));
    text_release(&tail);
    while (text->length > 0 && text->bytes[text->length - 1] == '\n')
        text_truncate(text, text->length - 1);
}
