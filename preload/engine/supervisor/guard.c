/* Splits the first process into guard, supervisor and program. */
#include "preload/engine/supervisor/supervisor.h"

#include "preload/engine/process.h"
#include "preload/engine/session.h"
#include "preload/engine/supervisor/loop.h"
#include "preload/engine/supervisor/processes.h"
#include "preload/engine/supervisor/signals.h"
#include "preload/events/console.h"
#include "preload/support/status.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long a supervisor gets to end the run, in case it is stuck on a reader that has stopped reading. */
enum { SECONDS_TO_END = 3 };

static volatile sig_atomic_t ending_signal;

static _Noreturn void cannot_start(const char *call)
{
    console_error("cannot supervise %s: %s: %s", session.run.name, call, strerror(errno));
    _exit(STATUS_CANNOT_GO_ON);
}

static void open_shared_memory(void)
{
    /* A new image needs a descriptor; the limit on file size holds for it too. */
    struct rlimit limit = {0};
    int descriptor = -1;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur >= sizeof(Shared))
        descriptor = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    if (descriptor >= 0 && ftruncate(descriptor, sizeof(Shared)) != 0) {
        close(descriptor);
        descriptor = -1;
    }
    session.shared_descriptor = descriptor;
    session.shared = shared_map(descriptor);
    if (session.shared == NULL)
        cannot_start("mmap");
}

/* Named now, so that the guard can remove it without trusting shared memory. */
static void name_jobs_folder(void)
{
    const char *parent = getenv("TMPDIR");
    Text path = {0};
    text_printf(&path, "%s/librepeat-%016" PRIx64, parent != NULL && parent[0] == '/' ? parent : "/tmp",
                random_seed());
    session.jobs_folder = arena_string(&session.arena, text_string(&path));
    text_release(&path);
}

static void pass_on(int signal, siginfo_t *info, void *context)
{
    (void)context;
    const int saved_errno = errno;
    if (signal == SIGALRM && ending_signal != 0) {
        kill(session.supervisor, SIGKILL);
    } else if (signal != SIGCHLD && !signal_is_from_the_run(info)) {
        if (!signal_is_from_terminal(info))
            kill(session.supervisor, signal);
        if (signal_ends_run(signal) && ending_signal == 0) {
            ending_signal = signal;
            alarm(SECONDS_TO_END);
        }
    }
    errno = saved_errno;
}

static _Noreturn void guard(void)
{
    signals_catch(pass_on);
    signals_unblock();
    int status = 0;
    pid_t ended = 0;
    do
        ended = waitpid(-1, &status, 0);
    while (ended != session.supervisor && (ended > 0 || errno == EINTR));
    signals_block();

    const int signal = session.shared->final_signal;
    const bool ended_in_order = ended > 0 && WIFEXITED(status) && session.shared->finished;
    if (!ended_in_order || ending_signal != 0) {
        descendants_end(0, 0);
        while (waitpid(-1, NULL, WNOHANG) > 0)
            continue;
        folder_remove(session.jobs_folder);
    }
    if (ending_signal != 0)
        process_die_of(ending_signal);
    if (!ended_in_order) {
        console_error("the supervisor of %s was lost, so the run has no result", session.run.name);
        _exit(STATUS_CANNOT_GO_ON);
    }
    if (signal > 0 && WEXITSTATUS(status) == 128 + signal)
        process_die_of(signal);
    _exit(WEXITSTATUS(status));
}

void supervisor_start(void)
{
    open_shared_memory();
    name_jobs_folder();
    session.guard = getpid();
    /* A library's constructor has started a thread, which no copy would have. */
    const bool needs_image = process_has_threads();
    signals_save();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    session.supervisor = needs_image ? fork() : process_copy(0);
    if (session.supervisor < 0)
        cannot_start("fork");
    if (session.supervisor > 0)
        guard();

    session.supervisor = getpid();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    lane_reset(&session.shared->lanes[0]);
    const pid_t program = needs_image ? 0 : process_copy(0);
    if (program < 0) {
        session.shared->finished = true;
        cannot_start("fork");
    }
    if (program > 0 || needs_image)
        supervisor_loop(program);

    if (session.shared_descriptor >= 0)
        close(session.shared_descriptor);
    signals_restore();
}
