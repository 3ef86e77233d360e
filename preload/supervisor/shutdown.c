#include "preload/supervisor/shutdown.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/input.h"
#include "preload/sandbox/sandbox.h"
#include "preload/supervisor/driver_limit.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/process/process_handle.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/record/not_run.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/summary.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/unit_run.h"
#include "preload/supervisor/whole_runs.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* For the program's own signal handlers to clean up in. */
#define TIME_TO_OBEY (500 * MILLISECOND)

/* For a reader of the output to catch up in, once the run has been told to end. */
enum { SECONDS_FOR_READERS = 1 };

static volatile sig_atomic_t is_hurried;
static volatile sig_atomic_t hurrying_signal;

void run_expect_failure_if(Supervisor *supervisor, bool condition)
{
    supervisor->expects_failure |= condition;
}

static int corrected(Supervisor *supervisor, int status)
{
    run_note_empty_hunt(&supervisor->results, &supervisor->notes);
    if (!driver_takes_for_green(W_EXITCODE(status, 0)) && !supervisor->driver.has_tolerated_failure)
        run_note_bad_status(&supervisor->results, &supervisor->notes, status);
    if (status == 0)
        status = notes_status(&supervisor->notes);
    const int ending = W_EXITCODE(status, 0);
    if (!supervisor->expects_failure || !driver_takes_for_green(ending) ||
        driver_failing_status(supervisor, ending) == ending)
        return status;
    console_say(TONE_BAD, "%s ended with status %d after a failure, so the run fails", session.run.name,
                status);
    return WEXITSTATUS(driver_failing_status(supervisor, ending));
}

static void print_closing_lines(Supervisor *supervisor, int status, int signal)
{
    FOR_EACH_WORKER (worker, supervisor)
        capture_pump(&worker->capture);
    const bool is_expected = driver_expects_ending(supervisor, W_EXITCODE(status, signal));
    if (!is_expected && !(supervisor->script_reads_output && supervisor->results.is_red))
        console_release_lines();
    console_clear_live();
    notes_print(&supervisor->notes);
    not_run_report(&supervisor->not_run);
    run_report_summary(&supervisor->results, is_expected);
    event_run_ended(status, signal, is_expected, is_hurried && signal != 0);
}

static _Noreturn void leave(Supervisor *supervisor, int status, int signal)
{
    if (session.supervisor != 0) {
        FOR_EACH_WORKER (worker, supervisor)
            capture_close(&worker->capture);
        input_end_watch();
        folder_remove(session.jobs_folder);
        while (waitpid(-1, NULL, WNOHANG) > 0)
            continue;
    }
    files_end();
    shared_set_final_signal(session.shared, signal);
    _exit(signal != 0 ? 128 + signal : status);
}

static void end_all_processes(Supervisor *supervisor, int signal, Nanoseconds grace)
{
    if (session.supervisor == 0)
        return;
    session.shared->tickets.limit = 0;
    /* Snapshots block every signal, and would use up the grace. */
    FOR_EACH_WORKER (worker, supervisor) {
        if (worker->snapshot != 0)
            process_kill(worker->snapshot);
    }
    processes_hurry(false);
    descendants_end(signal, grace);
    FOR_EACH_WORKER (worker, supervisor) {
        if (worker->process != 0 && !process_adopts_orphans())
            process_signal(worker->process, SIGKILL);
    }
}

/* The hunt counts a clean one itself. */
static void close_whole_run(Supervisor *supervisor, int wait_status)
{
    if (driver_takes_for_green(wait_status))
        event_file_discard();
    else if (!supervisor->results.is_red)
        run_say_how_to_repeat(&session.settings, session.whole_run);
}

static int make_whole_runs(Supervisor *supervisor)
{
    const bool was_hurried = is_hurried;
    const int wait_status = whole_runs_make(supervisor, run_is_hurried);
    if (is_hurried && !was_hurried && hurrying_signal != 0)
        run_interrupt(supervisor, hurrying_signal, hurrying_signal);
    if (is_hurried && !was_hurried)
        run_abandon(supervisor);
    return wait_status;
}

_Noreturn void run_end(Supervisor *supervisor, int wait_status)
{
    workers_await_snapshot(supervisor);
    wait_status = driver_final_status(supervisor, wait_status);
    if (WIFEXITED(wait_status))
        wait_status = W_EXITCODE(corrected(supervisor, WEXITSTATUS(wait_status)), 0);
    if (WIFSIGNALED(wait_status) && signal_ends_run(WTERMSIG(wait_status)))
        end_all_processes(supervisor, 0, 0);
    sandbox_publish_reports();
    if (session.whole_run != 0)
        close_whole_run(supervisor, wait_status);
    else if (wait_status == 0)
        wait_status = make_whole_runs(supervisor);
    const int signal = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : 0;
    const int status = signal != 0 ? 0 : WEXITSTATUS(wait_status);
    print_closing_lines(supervisor, status, signal);
    leave(supervisor, status, signal);
}

void run_end_within(Supervisor *supervisor, int status)
{
    const int final = corrected(supervisor, status & 0xFF);
    print_closing_lines(supervisor, final, 0);
    if (final != (status & 0xFF)) {
        fflush(NULL);
        _exit(final);
    }
}

_Noreturn void run_refuse(Supervisor *supervisor, const char *cause)
{
    end_all_processes(supervisor, 0, 0);
    console_release_lines();
    if (cause != NULL)
        console_error("%s", cause);
    event_run_ended(STATUS_BAD_INPUT, 0, false, false);
    leave(supervisor, STATUS_BAD_INPUT, 0);
}

static void report_unfinished_unit(Supervisor *supervisor)
{
    if (supervisor->run.unit == NULL)
        return;
    FOR_EACH_WORKER (worker, supervisor) {
        const AttemptRecord *record = &worker->record;
        /* In a fast hunt the attempt of the moment is of no interest; one that seems to hang is. */
        if (!record->is_open ||
            (supervisor->run.is_quiet && record->failures == 0 && clock_now() - record->started < SECOND))
            continue;
        const TestRecord *test = results_find_test(&supervisor->results, worker->channel->progress.test);
        if (supervisor->run.holds_output)
            capture_quote(&worker->capture);
        else
            capture_release(&worker->capture);
        console_say(TONE_BAD, "attempt %" PRIu64 " was running %s", record->number,
                    test != NULL ? test->id : supervisor->run.unit->name);
    }
    unit_report_interruption(supervisor->run.unit);
}

_Noreturn void run_give_up(Supervisor *supervisor, const char *format, ...)
{
    Text cause = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&cause, format, arguments);
    va_end(arguments);
    end_all_processes(supervisor, 0, 0);
    console_release_lines();
    console_error("%s; the run cannot go on", text_string(&cause));
    report_unfinished_unit(supervisor);
    print_closing_lines(supervisor, STATUS_CANNOT_GO_ON, 0);
    leave(supervisor, STATUS_CANNOT_GO_ON, 0);
}

static void stop_waiting_for_readers(int signal)
{
    (void)signal;
    writes_stop_waiting();
}

bool run_is_hurried(void)
{
    return is_hurried;
}

void run_hurry(int signal)
{
    hurrying_signal = signal;
    is_hurried = true;
    processes_hurry(true);
    signals_nag_after(SECONDS_FOR_READERS, stop_waiting_for_readers);
}

_Noreturn void run_interrupt(Supervisor *supervisor, int signal, int sent_on)
{
    driver_limit_interrupt(supervisor);
    end_all_processes(supervisor, sent_on, TIME_TO_OBEY);
    console_say(TONE_BAD, "stopped by SIG%s", sigabbrev_np(signal));
    report_unfinished_unit(supervisor);
    print_closing_lines(supervisor, 0, signal);
    leave(supervisor, 0, signal);
}

_Noreturn void run_abandon(Supervisor *supervisor)
{
    driver_limit_interrupt(supervisor);
    end_all_processes(supervisor, 0, 0);
    not_run_report(&supervisor->not_run);
    event_file_flush();
    leave(supervisor, STATUS_CANNOT_GO_ON, 0);
}
