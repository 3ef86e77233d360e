#include "preload/supervisor/shutdown.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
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

static bool is_ending;
static volatile sig_atomic_t is_hurried;
static volatile sig_atomic_t hurrying_signal;
static bool expects_failure;

void run_note_ending(void)
{
    is_ending = true;
}

bool run_is_ending(void)
{
    return is_ending;
}

void run_expect_failure_if(bool condition)
{
    expects_failure |= condition;
}

static int corrected(int status)
{
    run_note_empty_hunt();
    if (status == 0)
        status = notes_status();
    const int ending = W_EXITCODE(status, 0);
    if (!expects_failure || !driver_takes_for_green(ending) || driver_failing_status(ending) == ending)
        return status;
    console_say(TONE_BAD, "%s ended with status %d after a failure, so the run fails", session.run.name,
                status);
    return WEXITSTATUS(driver_failing_status(ending));
}

static void print_closing_lines(int status, int signal)
{
    FOR_EACH_WORKER (worker)
        capture_pump(&worker->capture);
    const bool is_expected = driver_expects_ending(W_EXITCODE(status, signal));
    if (!is_expected)
        console_release_lines();
    console_clear_live();
    notes_print();
    not_run_report();
    run_report_summary(is_expected);
    event_run_ended(status, signal, is_expected);
}

static _Noreturn void leave(int status, int signal)
{
    if (session.supervisor != 0) {
        input_end_watch();
        folder_remove(session.jobs_folder);
        while (waitpid(-1, NULL, WNOHANG) > 0)
            continue;
    }
    shared_set_final_signal(session.shared, signal);
    _exit(signal != 0 ? 128 + signal : status);
}

static void end_all_processes(int signal, Nanoseconds grace)
{
    if (session.supervisor == 0)
        return;
    session.shared->tickets.limit = 0;
    /* Snapshots block every signal, and would use up the grace. */
    FOR_EACH_WORKER (worker) {
        if (worker->snapshot != 0)
            process_kill(worker->snapshot);
    }
    processes_hurry(false);
    descendants_end(signal, grace);
    FOR_EACH_WORKER (worker) {
        if (worker->process != 0 && !process_adopts_orphans())
            process_signal(worker->process, SIGKILL);
    }
}

/* The hunt counts a clean one itself. */
static void close_whole_run(int wait_status)
{
    if (driver_takes_for_green(wait_status))
        event_file_discard();
    else if (!run_is_red())
        run_say_how_to_repeat(&session.settings, session.whole_run);
}

static int make_whole_runs(void)
{
    const bool was_hurried = is_hurried;
    const int wait_status = whole_runs_make(run_is_hurried);
    if (is_hurried && !was_hurried && hurrying_signal != 0)
        run_interrupt(hurrying_signal, hurrying_signal);
    if (is_hurried && !was_hurried)
        run_abandon();
    return wait_status;
}

_Noreturn void run_end(int wait_status)
{
    wait_status = driver_final_status(wait_status);
    if (WIFEXITED(wait_status))
        wait_status = W_EXITCODE(corrected(WEXITSTATUS(wait_status)), 0);
    if (WIFSIGNALED(wait_status) && signal_ends_run(WTERMSIG(wait_status)))
        end_all_processes(0, 0);
    sandbox_publish_reports();
    if (session.whole_run != 0)
        close_whole_run(wait_status);
    else if (wait_status == 0)
        wait_status = make_whole_runs();
    const int signal = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : 0;
    const int status = signal != 0 ? 0 : WEXITSTATUS(wait_status);
    print_closing_lines(status, signal);
    leave(status, signal);
}

void run_end_within(int status)
{
    const int final = corrected(status & 0xFF);
    print_closing_lines(final, 0);
    if (final != (status & 0xFF)) {
        fflush(NULL);
        _exit(final);
    }
}

_Noreturn void run_refuse(const char *cause)
{
    end_all_processes(0, 0);
    console_release_lines();
    if (cause != NULL)
        console_error("%s", cause);
    event_run_ended(STATUS_BAD_INPUT, 0, false);
    leave(STATUS_BAD_INPUT, 0);
}

static void report_unfinished_unit(void)
{
    if (unit_run.unit == NULL)
        return;
    FOR_EACH_WORKER (worker) {
        const AttemptRecord *record = &worker->record;
        /* In a fast hunt the attempt of the moment is of no interest; one that seems to hang is. */
        if (!record->is_open ||
            (unit_run.is_quiet && record->failures == 0 && clock_now() - record->started < SECOND))
            continue;
        const TestRecord *test = results_find_test(worker->channel->progress.test);
        if (unit_run.holds_output)
            capture_quote(&worker->capture);
        else
            capture_release(&worker->capture);
        console_say(TONE_BAD, "attempt %" PRIu64 " was running %s", record->number,
                    test != NULL ? test->id : unit_run.unit->name);
    }
    unit_report_interruption(unit_run.unit);
}

_Noreturn void run_give_up(const char *format, ...)
{
    Text cause = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&cause, format, arguments);
    va_end(arguments);
    end_all_processes(0, 0);
    console_release_lines();
    console_error("%s; the run cannot go on", text_string(&cause));
    report_unfinished_unit();
    print_closing_lines(STATUS_CANNOT_GO_ON, 0);
    leave(STATUS_CANNOT_GO_ON, 0);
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

_Noreturn void run_interrupt(int signal, int sent_on)
{
    driver_limit_interrupt();
    end_all_processes(sent_on, TIME_TO_OBEY);
    console_say(TONE_BAD, "stopped by SIG%s", sigabbrev_np(signal));
    report_unfinished_unit();
    print_closing_lines(0, signal);
    leave(0, signal);
}

_Noreturn void run_abandon(void)
{
    driver_limit_interrupt();
    end_all_processes(0, 0);
    not_run_report();
    event_file_flush();
    leave(STATUS_CANNOT_GO_ON, 0);
}
