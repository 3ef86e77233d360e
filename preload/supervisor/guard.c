/*
 * Splits the first process into guard, supervisor and program.
 *
 * Where it can, the guard hands its memory to the supervisor, which spares every run a fork(). While the
 * supervisor lives, the guard must therefore write to nothing but its own stack, not even to errno.
 */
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
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long a supervisor gets to end the run, in case it is stuck or stopped. */
#define TIME_TO_END (3 * SECOND)

typedef Vector(int) Descriptors;

typedef struct Split {
    bool before_main;
    bool needs_restart; /* a library's constructor has started a thread, which no copy would have */
    bool leaves_group;
    bool shares_memory;
    Descriptors of_program; /* what main() has opened must close when the program closes it */
    Descriptors inherited_pipes;
    int closing[2]; /* the guard closes this pipe last, so its end tells the supervisor that the others are
                       closed */
    /* Children born up to this came with the process, as the reader in `./tests > >(tee log)` does, and are
     * not ours. */
    Birth inherited;
    jmp_buf as_program;
} Split;

typedef struct Watch {
    const Split *split;
    pid_t supervisor;
    int ending_signal;
    Nanoseconds deadline; /* 0: none */
} Watch;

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

static bool is_from_outside(const siginfo_t *info)
{
    return !signal_is_from_the_run(info) && !signal_went_to_the_group(info);
}

/* Finding out who sent it takes libc, so a copy does that. */
static bool is_to_be_obeyed(const Watch *watch, const siginfo_t *info)
{
    if (!watch->split->shares_memory || info->si_code > SI_USER)
        return is_from_outside(info);
    const pid_t copy = process_copy(0);
    if (copy == 0)
        _exit(is_from_outside(info));
    return copy < 0 || process_wait(copy, 0) != 0;
}

static void pass_on(Watch *watch, const siginfo_t *info)
{
    if (!is_to_be_obeyed(watch, info))
        return;
    if (!signal_is_from_terminal(info))
        kill(watch->supervisor, info->si_signo);
    if (signal_ends_run(info->si_signo) && watch->ending_signal == 0) {
        watch->ending_signal = info->si_signo;
        watch->deadline = clock_now() + TIME_TO_END;
    }
}

/* Reaps the other children. The supervisor keeps its ID, so that no signal is passed on to some other
 * process. */
static bool supervisor_has_ended(const Watch *watch)
{
    for (;;) {
        siginfo_t ended = {0};
        if (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid == watch->supervisor)
            return true;
        if (ended.si_pid == 0)
            return false;
        process_wait(ended.si_pid, 0);
    }
}

/* The supervisor's wait status. */
static int await_supervisor(Watch *watch)
{
    signals_begin_awaiting();
    for (;;) {
        if (watch->deadline != 0 && clock_now() >= watch->deadline) {
            kill(watch->supervisor, SIGKILL);
            watch->deadline = 0;
        }
        siginfo_t info;
        const int signal = signals_await(&info, watch->deadline);
        if (signal == SIGCHLD && supervisor_has_ended(watch))
            return process_wait(watch->supervisor, 0);
        if (signal != SIGCHLD && signal != 0)
            pass_on(watch, &info);
    }
}

static _Noreturn void guard(const Split *split, pid_t supervisor)
{
    Watch watch = {.split = split, .supervisor = supervisor};
    const int wait_status = await_supervisor(&watch);
    signal_block_all(NULL);
    const int status = WEXITSTATUS(wait_status);
    const int final_signal =
        wait_status != -1 && WIFEXITED(wait_status) ? shared_final_signal(session.shared) : -1;
    if (final_signal < 0 || watch.ending_signal != 0 || signal_ends_run(final_signal) ||
        status == STATUS_CANNOT_GO_ON) {
        /* One more free descriptor. */
        close(STDIN_FILENO);
        children_sweep(split->inherited);
    }
    /* The supervisor may have been killed, or have had no descriptor left for it. */
    folder_remove(session.jobs_folder);
    if (watch.ending_signal != 0)
        process_die_of(watch.ending_signal);
    if (final_signal < 0) {
        signals_restore();
        console_take_over();
        console_error("the supervisor of %s was lost, so the run has no result", session.run.name);
        _exit(STATUS_CANNOT_GO_ON);
    }
    if (final_signal > 0)
        process_die_of(final_signal);
    _exit(status);
}

static void note_descriptor(void *list, int descriptor)
{
    if (descriptor > STDERR_FILENO)
        vector_add((Descriptors *)list, descriptor);
}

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

static _Noreturn int become_supervisor(void *context)
{
    Split *split = context;
    close_pipe(split->closing, true);
    session.supervisor = getpid();
    /* A SIGKILL for the guard's group would miss the program, so the supervisor must live to end it. */
    if (split->leaves_group)
        setpgid(0, 0);
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    channel_reset(&session.shared->channels[0]);
    input_watch(false);
    files_prepare(config_may_roll_back_files(session.run.config), session.settings.report_dir);
    const pid_t program = split->needs_restart ? 0 : process_copy(0);
    if (program < 0) {
        shared_set_final_signal(session.shared, 0);
        cannot_start("fork");
    }
    if (program == 0 && !split->needs_restart)
        _longjmp(split->as_program, 1);
    close_all(&split->of_program);
    supervisor_loop(program);
}

static _Noreturn void start_processes(Split *split)
{
    pid_t supervisor = split->shares_memory ? process_hand_over_memory(become_supervisor, split) : -1;
    if (supervisor < 0) {
        split->shares_memory = false;
        session.supervisor = supervisor = split->needs_restart ? fork() : process_copy(0);
    }
    if (supervisor < 0)
        cannot_start("fork");
    if (supervisor == 0)
        become_supervisor(split);
    close_all(&split->of_program);
    close_all(&split->inherited_pipes);
    close_pipe(split->closing, false);
    guard(split, supervisor);
}

void supervisor_start(bool before_main, bool is_debugged)
{
    static Split split;
    split = (Split){.before_main = before_main, .needs_restart = process_has_threads(), .closing = {-1, -1}};
    /* For lack of memory the kernel kills all who share it, and after main() has begun it may be much. */
    split.shares_memory = before_main && !split.needs_restart && !is_debugged;
    if (!before_main)
        descriptors_each(note_descriptor, &split.of_program);
    if (split.of_program.count > 0 && pipe2(split.closing, O_CLOEXEC) != 0)
        cannot_start("pipe");
    VECTOR_EACH (entry, inherited_list()) {
        if (entry->is_pipe)
            vector_add(&split.inherited_pipes, entry->descriptor);
    }
    open_shared_memory();
    name_jobs_folder();
    session.guard = getpid();
    split.inherited = youngest_child_birth(session.guard);
    split.leaves_group = identity_note_start();
    signals_save();
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    if (_setjmp(split.as_program) == 0)
        start_processes(&split);

    identity_take();
    identity_begin(false);
    input_stop_watching();
    files_start_recording(split.before_main);
    if (session.shared_descriptor >= 0)
        close(session.shared_descriptor);
    vector_release(&split.of_program);
    vector_release(&split.inherited_pipes);
    signals_restore();
}
