/* Waits for messages, ended processes, signals and deadlines, and hands each to whoever deals with it. */
#include "preload/supervisor/main_loop.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/input.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/dispatch.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/process/process_handle.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/restart.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/supervisor.h"
#include "preload/supervisor/timeouts.h"
#include "preload/supervisor/unit_run.h"

#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define TICK (100 * MILLISECOND)
/* A snapshot does not ring when it falls asleep, which spares a quick unit the work that follows. */
#define SNAPSHOT_TICK (2 * MILLISECOND)
/* A test may be waiting for the other end to see that it has closed an inherited pipe. */
#define PIPE_TICK (10 * MILLISECOND)

int __cxa_atexit(void (*handler)(void *argument, int status), void *argument, void *owner);

static volatile sig_atomic_t ending_signal;
static volatile sig_atomic_t ending_reached_program;
static volatile sig_atomic_t is_to_be_passed_on[NSIG];
static volatile sig_atomic_t has_signals_to_pass_on;

static bool programs_code_is_running(void)
{
    FOR_EACH_WORKER (worker) {
        if (worker->process != 0 && worker_state(worker) != WORKER_READY)
            return true;
    }
    return false;
}

static void note_signal(int signal, siginfo_t *info, void *context)
{
    (void)context;
    const int saved_errno = errno;
    const bool is_from_guard = info->si_code == SI_USER && info->si_pid == session.guard;
    const bool is_from_outside =
        is_from_guard || !signal_may_be_from_the_run(info, programs_code_is_running());
    if (signal_ends_run(signal) && ending_signal == 0 && is_from_outside) {
        ending_reached_program = signal_is_from_terminal(info);
        ending_signal = signal;
        run_hurry(signal);
    } else if (getppid() != session.guard) {
        run_hurry(0);
    } else if (is_from_guard && signal != SIGIO) {
        is_to_be_passed_on[signal] = has_signals_to_pass_on = true;
    }
    session.shared->doorbell++;
    errno = saved_errno;
}

static void obey_signals(void)
{
    if (getppid() != session.guard)
        run_abandon();
    if (ending_signal != 0) {
        FOR_EACH_WORKER (worker)
            dispatch_messages(worker);
        run_interrupt(ending_signal, ending_reached_program ? 0 : ending_signal);
    }
    for (int signal = 1; has_signals_to_pass_on && signal < NSIG; signal++) {
        if (is_to_be_passed_on[signal]) {
            is_to_be_passed_on[signal] = false;
            exits_pass_on_signal(signal);
        }
    }
    has_signals_to_pass_on = false;
}

static void hand_over_death(pid_t process, int status)
{
    FOR_EACH_WORKER (worker) {
        if (process != worker->process && process != worker->snapshot)
            continue;
        dispatch_messages(worker);
        if (process == worker->snapshot)
            exits_snapshot_lost(worker);
        else if (process == worker->process)
            exits_process_ended(worker, status);
        return;
    }
}

static bool is_worker_process(pid_t process)
{
    FOR_EACH_WORKER (worker) {
        if (process == worker->process || process == worker->snapshot)
            return true;
    }
    return false;
}

/* 0 when no child has ended. The ending of an orphan is noted first, for the program to collect. */
static pid_t reap_one(int *status)
{
    static size_t orphans;
    siginfo_t ended = {0};
    if (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid == 0)
        return 0;
    if (!is_worker_process(ended.si_pid)) {
        const int ending = ended.si_code == CLD_EXITED ? W_EXITCODE(ended.si_status, 0) : ended.si_status;
        session.shared->orphan_endings[orphans++ % ORPHAN_COUNT] =
            (uint64_t)ended.si_pid << 32 | (uint32_t)ending;
    }
    return waitpid(ended.si_pid, status, 0);
}

static void reap(void)
{
    int status = 0;
    for (pid_t ended = 0; (ended = reap_one(&status)) > 0;) {
        /* A snapshot can die before the message that names it has been read. */
        FOR_EACH_WORKER (worker)
            dispatch_messages(worker);
        obey_signals();
        hand_over_death(ended, status);
    }
    const pid_t relayed = atomic_exchange(&session.shared->relayed_process, 0);
    if (relayed > 0 && !process_adopts_orphans())
        hand_over_death(relayed, session.shared->relayed_status);
}

/* A snapshot may reap an attempt that was killed, and be ended itself before it can say so. */
static void notice_vanished(void)
{
    FOR_EACH_WORKER (worker) {
        if (worker->process != 0 && worker->snapshot == 0 && kill(worker->process, 0) != 0 &&
            errno == ESRCH && process_adopts_orphans())
            run_give_up("the program was killed at the end of an attempt");
    }
}

static void report_progress(void)
{
    static Nanoseconds last_line;
    static Nanoseconds last_folds;
    const Nanoseconds now = clock_now();
    if (unit_run.unit == NULL || !unit_run.is_quiet || now - last_line < TICK)
        return;
    const bool reports_folds = now - last_folds >= SECOND;
    unit_report_progress(unit_run.unit,
                         scheduler->state < UNIT_FINISHING && now - unit_run.unit->started >= TICK,
                         reports_folds);
    last_line = now;
    if (reports_folds)
        last_folds = now;
}

/* Returns how long the next look can wait. */
static Nanoseconds adjust_jobs(void)
{
    const UnitRecord *unit = unit_run.unit;
    if (unit == NULL || !unit->settings.jobs_are_auto || !scheduler_is_parallel(scheduler))
        return TICK;
    const uint32_t jobs = auto_jobs_update(&unit_run.auto_jobs, scheduler_busy_workers(scheduler),
                                           tally_attempts(&unit->tally));
    if (jobs != scheduler->terms.jobs)
        schedule(&workers[0], (SchedulerEvent){.kind = ON_JOBS_CHANGED, .jobs = jobs});
    return AUTO_JOBS_INTERVAL;
}

static void open_run(void)
{
    if (!event_file_open(&session.run, session.launcher_folder))
        run_refuse(NULL);
    notice_settings_without_effect(&session.run, false);
}

_Noreturn void supervisor_loop(pid_t program)
{
    signals_catch(note_signal);
    prctl(PR_SET_PDEATHSIG, SIGIO, 0, 0, 0);
    worker_prepare_first()->process = program;
    signals_unblock();
    open_run();
    /* A failure that turns out to be expected gets no comment. */
    if (session.driver.expects_failure || driver_terms_have_patterns(&session.driver))
        console_hold_lines();
    if (program == 0)
        restart_program(&workers[0]);
    for (;;) {
        const uint32_t doorbell = session.shared->doorbell;
        obey_signals();
        FOR_EACH_WORKER (worker) {
            capture_pump(&worker->capture);
            dispatch_messages(worker);
        }
        reap();
        Nanoseconds patience = timeouts_check(adjust_jobs());
        if (outside_state_follow_closes() && patience > PIPE_TICK)
            patience = PIPE_TICK;
        if (workers_raise_oom_scores() && patience > SNAPSHOT_TICK)
            patience = SNAPSHOT_TICK;
        report_progress();
        event_file_flush();
        word_wait(&session.shared->doorbell, doorbell, patience);
        if (session.shared->doorbell == doorbell)
            notice_vanished();
    }
}

static void serve_once(void)
{
    dispatch_messages(&workers[0]);
    event_file_flush();
}

void supervisor_end_within(int status)
{
    if (getpid() == workers[0].process)
        run_end_within(status);
}

static void end_within(void *argument, int status)
{
    (void)argument;
    supervisor_end_within(status);
}

void supervisor_start_within(void)
{
    session.shared_descriptor = -1;
    input_watch(true);
    session.serve_within = serve_once;
    session.end_within = supervisor_end_within;
    session.shared = shared_map(-1);
    if (session.shared == NULL) {
        console_error("cannot supervise %s: mmap: %s", session.run.name, strerror(errno));
        _exit(STATUS_CANNOT_GO_ON);
    }
    channel_reset(&session.shared->channels[0]);
    worker_prepare_first()->process = getpid();
    open_run();
    files_prepare(config_may_roll_back_files(session.run.config) && session.why_one_attempt == NULL,
                  session.settings.report_dir);
    files_start_recording(true);
    __cxa_atexit(end_within, NULL, NULL);
}
