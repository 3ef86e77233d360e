/* Splits the first process into guard, supervisor and program. */
#include "preload/supervisor/supervisor.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/input.h"
#include "preload/rollback/snapshot/identity.h"
#include "preload/supervisor/main_loop.h"
#include "preload/supervisor/process/process_tree.h"
#include "preload/supervisor/process/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long a supervisor gets to end the run, in case it is stuck or stopped. */
enum { SECONDS_TO_END = 3 };

static volatile sig_atomic_t ending_signal;

static _Noreturn void cannot_start(const char *call)
{
    console_error("cannot supervise %s: %s: %s", session.run.name, call, strerror(errno));
    _exit(STATUS_CANNOT_GO_ON);
}

static void open_shared_memory(void)
{
    /* A new start needs a descriptor; the limit on file size holds for it too. */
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
    pages_claim(session.shared);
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

static void kill_supervisor(int signal)
{
    (void)signal;
    kill(session.supervisor, SIGKILL);
}

static void pass_on(int signal, siginfo_t *info, void *context)
{
    (void)context;
    const int saved_errno = errno;
    if (signal != SIGCHLD && !signal_is_from_the_run(info) && !signal_went_to_the_group(info)) {
        if (!signal_is_from_terminal(info))
            kill(session.supervisor, signal);
        if (signal_ends_run(signal) && ending_signal == 0) {
            ending_signal = signal;
            signals_nag_after(SECONDS_TO_END, kill_supervisor);
        }
    }
    errno = saved_errno;
}

/* True if it exited. Signals are blocked before its ID is given up, so that none is passed on to some other
 * process.
 */
static bool await_supervisor(int *status)
{
    siginfo_t ended = {0};
    while (waitid(P_ALL, 0, &ended, WEXITED | WNOWAIT) == 0 ? ended.si_pid != session.supervisor
                                                            : errno == EINTR) {
        if (ended.si_pid != 0)
            process_wait(ended.si_pid, 0);
        ended.si_pid = 0;
    }
    signals_block();
    const int wait_status = process_wait(session.supervisor, 0);
    *status = WEXITSTATUS(wait_status);
    return wait_status != -1 && WIFEXITED(wait_status);
}

/* Children born up to `inherited` came with the process, as the reader in `./tests > >(tee log)` does, and
 * are not ours. */
static _Noreturn void guard(Birth inherited)
{
    signals_catch(pass_on);
    signals_unblock();
    int status = 0;
    const int final_signal = await_supervisor(&status) ? shared_final_signal(session.shared) : -1;
    if (final_signal < 0 || ending_signal != 0 || signal_ends_run(final_signal) ||
        status == STATUS_CANNOT_GO_ON) {
        /* One more free descriptor. */
        close(STDIN_FILENO);
        children_sweep(inherited);
    }
    folder_remove(session.jobs_folder);
    if (ending_signal != 0)
        process_die_of(ending_signal);
    if (final_signal < 0) {
        signals_restore();
        console_error("the supervisor of %s was lost, so the run has no result", session.run.name);
        _exit(STATUS_CANNOT_GO_ON);
    }
    if (final_signal > 0)
        process_die_of(final_signal);
    _exit(status);
}

typedef Vector(int) Descriptors;

static void note_descriptor(void *list, int descriptor)
{
    if (descriptor > STDERR_FILENO)
        vector_add((Descriptors *)list, descriptor);
}

/* What main() has opened must close when the program closes it. */
static void close_all(const Descriptors *list)
{
    VECTOR_EACH (descriptor, list)
        close(*descriptor);
}

static void close_pipe(const int *ends, bool awaits_other_writers)
{
    if (ends[0] < 0)
        return;
    close(ends[1]);
    if (awaits_other_writers)
        (void)!read(ends[0], &(char){0}, 1);
    close(ends[0]);
}

void supervisor_start(bool before_main)
{
    Descriptors programs_descriptors = {0};
    /* The guard closes this pipe last, so its end tells the supervisor that the others are closed. */
    int closing[2] = {-1, -1};
    if (!before_main)
        descriptors_each(note_descriptor, &programs_descriptors);
    if (programs_descriptors.count > 0 && pipe2(closing, O_CLOEXEC) != 0)
        cannot_start("pipe");
    open_shared_memory();
    name_jobs_folder();
    session.guard = getpid();
    /* A library's constructor has started a thread, which no copy would have. */
    const bool needs_restart = process_has_threads();
    const Birth inherited = youngest_child_birth(session.guard);
    const bool leaves_group = identity_note_start();
    signals_save();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    session.supervisor = needs_restart ? fork() : process_copy(0);
    if (session.supervisor < 0)
        cannot_start("fork");
    if (session.supervisor > 0) {
        close_all(&programs_descriptors);
        VECTOR_EACH (entry, inherited_list()) {
            if (entry->is_pipe)
                close(entry->descriptor);
        }
        close_pipe(closing, false);
        guard(inherited);
    }
    close_pipe(closing, true);

    session.supervisor = getpid();
    /* A SIGKILL for the guard's group would miss the program, so the supervisor must live to end it. */
    if (leaves_group)
        setpgid(0, 0);
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    channel_reset(&session.shared->channels[0]);
    input_watch(false);
    files_prepare(config_may_roll_back_files(session.run.config), session.settings.report_dir);
    const pid_t program = needs_restart ? 0 : process_copy(0);
    if (program < 0) {
        shared_set_final_signal(session.shared, 0);
        cannot_start("fork");
    }
    if (program > 0 || needs_restart) {
        close_all(&programs_descriptors);
        supervisor_loop(program);
    }

    identity_take();
    identity_begin(false);
    input_stop_watching();
    files_start_recording(before_main);
    if (session.shared_descriptor >= 0)
        close(session.shared_descriptor);
    vector_release(&programs_descriptors);
    signals_restore();
}
