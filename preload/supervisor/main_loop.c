/* Waits for messages, ended processes, signals and deadlines, and hands each to whoever deals with it. */
#include "preload/supervisor/main_loop.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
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
#include "preload/supervisor/script_output.h"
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
#define SNAPSHOT_TICK (5 * MILLISECOND)
/* Held output may wait this long in its pipe. */
#define OUTPUT_TICK (5 * MILLISECOND)
/* A test may be waiting for the other end to see that it has closed an inherited pipe. */
#define PIPE_TICK (10 * MILLISECOND)

int __cxa_atexit(void (*handler)(void *argument, int status), void *argument, void *owner);

/* For the signal handler, and for a program that supervises itself. */
static Supervisor *running;
static volatile sig_atomic_t ending_signal;
static volatile sig_atomic_t ending_reached_program;
static volatile sig_atomic_t is_to_be_passed_on[NSIG];
static volatile sig_atomic_t has_signals_to_pass_on;

static bool programs_code_is_running(const Supervisor *supervisor)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (worker->process != 0 && worker_state(worker) != WORKER_READY)
            return true;
    }
    return supervisor->is_in_whole_run;
}

static void note_signal(int signal, siginfo_t *info, void *context)
{
    (void)context;
    const Supervisor *supervisor = running;
    const int saved_errno = errno;
    const bool is_from_guard = info->si_code == SI_USER && info->si_pid == session.guard;
    const bool is_from_outside =
        is_from_guard || !signal_may_be_from_the_run(info, programs_code_is_running(supervisor));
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

static void obey_signals(Supervisor *supervisor)
{
    const bool has_lost_guard = getppid() != session.guard;
    if (has_lost_guard || ending_signal != 0) {
        /* Most messages wake nobody, and the last lines must tell of all that has happened. */
        FOR_EACH_WORKER (worker, supervisor)
            dispatch_messages(supervisor, worker);
        if (has_lost_guard)
            run_abandon(supervisor);
        run_interrupt(supervisor, ending_signal, ending_reached_program ? 0 : ending_signal);
    }
    for (int signal = 1; has_signals_to_pass_on && signal < NSIG; signal++) {
        if (is_to_be_passed_on[signal]) {
            is_to_be_passed_on[signal] = false;
            exits_pass_on_signal(supervisor, signal);
        }
    }
    has_signals_to_pass_on = false;
}

static void hand_over_death(Supervisor *supervisor, pid_t process, int status)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (process != worker->process && process != worker->snapshot)
            continue;
        dispatch_messages(supervisor, worker);
        if (process == worker->snapshot)
            exits_snapshot_lost(supervisor, worker, status);
        else if (process == worker->process)
            exits_process_ended(supervisor, worker, status);
        return;
    }
}

static bool is_worker_process(const Supervisor *supervisor, pid_t process)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (process == worker->process || process == worker->snapshot)
            return true;
    }
    return false;
}

/* 0 when no child has ended. The ending of an orphan is noted first, for the program to collect. */
static pid_t reap_one(Supervisor *supervisor, int *status)
{
    siginfo_t ended = {0};
    if (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid == 0)
        return 0;
    if (ended.si_pid == supervisor->ending_snapshot) {
        supervisor->ending_snapshot = 0;
    } else if (!is_worker_process(supervisor, ended.si_pid)) {
        const int ending = ended.si_code == CLD_EXITED ? W_EXITCODE(ended.si_status, 0) : ended.si_status;
        session.shared->orphan_endings[supervisor->orphans++ % ORPHAN_COUNT] =
            (uint64_t)ended.si_pid << 32 | (uint32_t)ending;
    }
    return waitpid(ended.si_pid, status, 0);
}

static void reap(Supervisor *supervisor)
{
    int status = 0;
    for (pid_t ended = 0; (ended = reap_one(supervisor, &status)) > 0;) {
        /* A snapshot can die before the message that names it has been read. */
        FOR_EACH_WORKER (worker, supervisor)
            dispatch_messages(supervisor, worker);
        obey_signals(supervisor);
        hand_over_death(supervisor, ended, status);
    }
    const pid_t relayed = atomic_exchange(&session.shared->relayed_process, 0);
    if (relayed > 0 && !process_adopts_orphans())
        hand_over_death(supervisor, relayed, session.shared->relayed_status);
}

/* A snapshot may reap an attempt that was killed, and be ended itself before it can say so. */
static void notice_vanished(Supervisor *supervisor)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (worker->process != 0 && worker->snapshot == 0 && kill(worker->process, 0) != 0 &&
            errno == ESRCH && process_adopts_orphans())
            run_give_up(supervisor, "the program was killed at the end of an attempt");
    }
}

static void report_progress(Supervisor *supervisor)
{

    const Nanoseconds now = clock_now();
    if (supervisor->run.unit == NULL || !supervisor->run.is_quiet || now - supervisor->last_live_line < TICK)
        return;
    const bool reports_folds = now - supervisor->last_folds >= SECOND;
    unit_report_progress(supervisor->run.unit,
                         supervisor->scheduler->state < UNIT_FINISHING &&
                             now - supervisor->run.unit->started >= TICK,
                         reports_folds);
    supervisor->last_live_line = now;
    if (reports_folds)
        supervisor->last_folds = now;
}

/* Returns how long the next look can wait. */
static Nanoseconds adjust_jobs(Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (unit == NULL || !unit->settings.jobs_are_auto || !scheduler_is_parallel(supervisor->scheduler))
        return TICK;
    const uint32_t jobs =
        auto_jobs_update(&supervisor->run.auto_jobs, scheduler_busy_workers(supervisor->scheduler),
                         tally_attempts(&unit->tally));
    if (jobs != supervisor->scheduler->terms.jobs)
        schedule(supervisor, &supervisor->workers[0],
                 (SchedulerEvent){.kind = ON_JOBS_CHANGED, .jobs = jobs});
    return AUTO_JOBS_INTERVAL;
}

static void open_run(Supervisor *supervisor)
{
    if (!event_file_open(&session.run, session.launcher_folder))
        run_refuse(supervisor, NULL);
    notice_settings_without_effect(&session.run, false);
}

_Noreturn void supervisor_loop(pid_t program)
{
    Supervisor *supervisor = running = supervisor_create(program);
    signals_catch(note_signal);
    prctl(PR_SET_PDEATHSIG, SIGIO, 0, 0, 0);
    signals_unblock();
    open_run(supervisor);
    /* A failure that turns out to be expected gets no comment. */
    if (session.driver.expects_failure || driver_terms_have_patterns(&session.driver))
        console_hold_lines();
    script_output_begin(supervisor);
    if (program == 0)
        restart_program(supervisor, &supervisor->workers[0], &(Text){0});
    for (;;) {
        const uint32_t doorbell = session.shared->doorbell;
        obey_signals(supervisor);
        FOR_EACH_WORKER (worker, supervisor) {
            capture_pump(&worker->capture);
            dispatch_messages(supervisor, worker);
        }
        reap(supervisor);
        Nanoseconds patience = timeouts_check(supervisor, adjust_jobs(supervisor));
        if (outside_state_follow_closes(supervisor) && patience > PIPE_TICK)
            patience = PIPE_TICK;
        if (workers_raise_oom_scores(supervisor) && patience > SNAPSHOT_TICK)
            patience = SNAPSHOT_TICK;
        FOR_EACH_WORKER (worker, supervisor) {
            if (capture_poll_if_busy(&worker->capture) && patience > OUTPUT_TICK)
                patience = OUTPUT_TICK;
        }
        report_progress(supervisor);
        event_file_flush();
        word_wait(&session.shared->doorbell, doorbell, patience);
        if (session.shared->doorbell == doorbell)
            notice_vanished(supervisor);
    }
}

static void serve_once(void)
{
    Supervisor *supervisor = running;
    dispatch_messages(supervisor, &supervisor->workers[0]);
    event_file_flush();
}

static void end_within(int status)
{
    Supervisor *supervisor = running;
    if (getpid() == supervisor->workers[0].process)
        run_end_within(supervisor, status);
}

static void on_exit_called(void *argument, int status)
{
    (void)argument;
    end_within(status);
}

void supervisor_start_within(void)
{
    session.shared_descriptor = -1;
    input_watch(true);
    session.serve_within = serve_once;
    session.end_within = end_within;
    session.shared = shared_map(-1);
    if (session.shared == NULL) {
        console_error("cannot supervise %s: mmap: %s", session.run.name, strerror(errno));
        _exit(STATUS_CANNOT_GO_ON);
    }
    channel_reset(&session.shared->channels[0]);
    Supervisor *supervisor = running = supervisor_create(getpid());
    open_run(supervisor);
    files_prepare(config_may_roll_back_files(session.run.config) && session.why_one_attempt == NULL,
                  session.settings.report_dir);
    files_start_recording(true);
    __cxa_atexit(on_exit_called, NULL, NULL);
}
