#include "preload/supervisor/exits.h"

#include "preload/base/status.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/process/process_handle.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"
#include "preload/unhooked/whole_test.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

static sigset_t passed_on;

void exits_pass_on_signal(int signal)
{
    sigaddset(&passed_on, signal);
    FOR_EACH_WORKER (worker) {
        if (worker->process != 0 && worker_state(worker) != WORKER_READY)
            worker_signal(worker, signal);
    }
}

static void describe_timeout(Text *message, Nanoseconds limit)
{
    if (limit % SECOND == 0)
        text_printf(message, "timed out after %" PRId64 "s", limit / SECOND);
    else
        text_printf(message, "timed out after %" PRId64 "ms", limit / MILLISECOND);
}

static void describe_signal(Text *message, int signal)
{
    const char *name = sigabbrev_np(signal);
    text_printf(message, "signal %d", signal);
    if (name != NULL)
        text_printf(message, " (SIG%s)", name);
}

/* The strings last until the next call. */
static TestOutcome describe(const Worker *worker, Ending ending, int wait_status)
{
    static Text message;
    const Progress *progress = &worker->channel->progress;
    TestOutcome outcome = {.result = RESULT_ERROR};
    text_truncate(&message, 0);
    if (ending == ENDING_TIMED_OUT) {
        outcome.result = RESULT_TIMEOUT;
        if (unit_run.why_retry_was_ended != NULL)
            text_add(&message, unit_run.why_retry_was_ended);
        else
            describe_timeout(&message, worker->deadline != 0 ? session.settings.timeout : progress->limit);
    } else if (WIFSIGNALED(wait_status)) {
        outcome.result = RESULT_CRASH;
        text_add(&message, "killed by ");
        describe_signal(&message, WTERMSIG(wait_status));
    } else {
        text_printf(&message, "exited with status %d", WEXITSTATUS(wait_status));
        if (progress->crash_signal != 0) {
            outcome.result = RESULT_CRASH;
            text_add(&message, " after ");
            describe_signal(&message, progress->crash_signal);
        }
    }
    if (worker_is_fast_forwarding(worker))
        text_add(&message, " on its way to this unit");
    else if (ending != ENDING_TIMED_OUT && progress->phase != PHASE_OUTSIDE &&
             progress->last_message[0] != '\0')
        text_printf(&message, ": %.*s", LAST_MESSAGE_SIZE, progress->last_message);
    outcome.message = text_string(&message);
    if (progress->phase >= PHASE_FIXTURE)
        outcome.duration = clock_now() - progress->started;
    return outcome;
}

/* The same for an ending that is a failure, with what a sanitizer or valgrind has said of it. */
static TestOutcome describe_failure(Worker *worker, Ending ending, int wait_status)
{
    static Text message;
    TestOutcome outcome = describe(worker, ending, wait_status);
    finding_explain(&worker->channel->finding, &outcome, &message);
    return outcome;
}

static Key running_fixture(const Worker *worker)
{
    const Progress *progress = &worker->channel->progress;
    return progress->phase == PHASE_FIXTURE && !worker_is_fast_forwarding(worker) ? progress->code : 0;
}

static TestRecord *running_test(Worker *worker)
{
    TestRecord *test =
        worker_is_fast_forwarding(worker) ? NULL : results_find_test(worker->channel->progress.test);
    if (test == NULL || !worker->record.is_open)
        return test;
    return test->unit == unit_run.unit && !record_entry(&worker->record, test)->ended ? test : NULL;
}

static void blame_step(Worker *worker, TestOutcome outcome)
{
    TestRecord *test = running_test(worker);
    if (test != NULL)
        record_test_ended(&worker->record, test, outcome, running_fixture(worker), false, true);
    else
        record_fixture_failed(&worker->record, text_string(&worker->owner), running_fixture(worker), outcome,
                              true);
}

/* After that, leaving with a status that looks green is a failure too. */
static bool anything_has_failed(const Worker *worker)
{
    FOR_EACH_WORKER (job) {
        if (job->record.is_open && job->record.failures > 0)
            return true;
    }
    return worker->record.failures > 0 || unit_run.unit->tally.failures > 0 ||
           worker->channel->progress.failures > 0 || worker->channel->finding.kind == FINDING_FAILS_RUN;
}

static void judge_whole_program(Worker *worker, Ending ending, int wait_status)
{
    AttemptRecord *record = &worker->record;
    UnitRecord *unit = unit_run.unit;
    TestOutcome outcome = describe_failure(worker, ending, wait_status);
    const bool left_a_suite = worker->channel->progress.phase != PHASE_OUTSIDE;
    const Result judged =
        ending == ENDING_DIED ? driver_judge_program(worker, wait_status, &outcome.message) : RESULT_FAILURE;
    const bool is_green = judged != RESULT_FAILURE &&
                          !(status_looks_green(wait_status) && left_a_suite && anything_has_failed(worker));
    if (!is_green && left_a_suite)
        blame_step(worker, outcome);
    else if (left_a_suite && running_test(worker) != NULL)
        record_test_ended(record, running_test(worker), (TestOutcome){.result = RESULT_SKIPPED}, 0, false,
                          true);
    /* Its status is bad only because it was told to show an earlier failure. */
    const bool is_echo =
        outcome.result == RESULT_ERROR && record->shows_earlier_failures && record->failures == 0;
    if (is_green || is_echo)
        outcome.result = is_echo ? RESULT_PASSED : judged;
    else if (outcome.result == RESULT_ERROR)
        outcome.result = RESULT_FAILURE;
    outcome.duration = clock_now() - record->started;
    record_test_ended(record, unit->tests[0], outcome, 0, false, true);

    bool may_repeat = false;
    for (size_t i = 0; i < unit->test_count; i++)
        may_repeat |= unit->tests[i]->terms.attempts > 0;
    if (!may_repeat)
        unit_limit_to_one_attempt(unit);
}

static const char *why_no_retry(Ending ending, int wait_status)
{
    if (scheduler->terms.isolation == ISOLATION_NONE)
        return "with REPEAT_ISOLATION=none there is no process left to go on in";
    if (unit_run.why_retry_was_ended != NULL)
        return "its retry did not end in time";
    if (whole_test_holds_hooked_program())
        return "it led to a hooked program, which has made its own attempts";
    if (ending != ENDING_DIED || !WIFSIGNALED(wait_status))
        return NULL;
    const int signal = WTERMSIG(wait_status);
    return signal_ends_run(signal) || sigismember(&passed_on, signal) == 1 ? "that signal ends the run"
                                                                           : NULL;
}

/* The test was only a wrapper of a hooked program, which has made its own attempts and reports. */
static _Noreturn void step_aside(Worker *worker, int wait_status)
{
    event_file_discard();
    capture_release(&worker->capture);
    worker_adopt(worker);
    run_end(wait_status);
}

static void end_attempt(Worker *worker, Ending ending, int wait_status)
{
    AttemptRecord *record = &worker->record;
    if (worker->assignment.action == ACTION_REPLAY) {
        schedule_end(worker, ON_ATTEMPT_ENDED, ending, wait_status);
        return;
    }
    if (tally_attempts(&unit_run.unit->tally) == 0 && whole_test_holds_hooked_program())
        step_aside(worker, wait_status);
    if (!record->is_open)
        record_begin(record, unit_run.unit, worker->assignment.attempt, &worker->capture);
    if (unit_run.unit->settings.scope == SCOPE_PROCESS) {
        judge_whole_program(worker, ending, wait_status);
    } else if (driver_takes_for_green(wait_status) && !anything_has_failed(worker) &&
               !worker_is_fast_forwarding(worker)) {
        TestRecord *test = running_test(worker);
        if (test != NULL)
            record_test_ended(record, test, (TestOutcome){.result = RESULT_SKIPPED}, 0, false, true);
        /* The attempts that run beside it may yet fail. */
        if (scheduler_busy_workers(scheduler) <= 1) {
            schedule_end(worker, ON_PASSED_THROUGH, ending, wait_status);
            return;
        }
    } else {
        blame_step(worker, describe_failure(worker, ending, wait_status));
    }
    if (why_no_retry(ending, wait_status) != NULL)
        record->why_final = why_no_retry(ending, wait_status);
    schedule_end(worker, ON_ATTEMPT_ENDED, ending, wait_status);
}

/* Between units the program's own code, or a fixture that runs once, has ended it. */
static void leave_between_units(Worker *worker, Ending ending, int wait_status)
{
    if (worker->channel->progress.phase == PHASE_OUTSIDE || run_is_ending())
        return;
    if (!driver_takes_for_green(wait_status))
        verdict_fail_late(running_test(worker), text_string(&worker->owner), running_fixture(worker),
                          describe_failure(worker, ending, wait_status), true, &worker->capture);
    run_expect_failure_if(run_is_red());
}

void exits_process_ended(Worker *worker, int wait_status)
{
    finding_compare_exit(&worker->channel->finding, worker->process, wait_status);
    worker->process = 0;
    if (worker->snapshot == 0)
        worker->awaits_answer = false;
    if (unit_run.unit == NULL) {
        leave_between_units(worker, ENDING_DIED, wait_status);
        run_end(wait_status);
    }
    if (worker_is_busy(worker)) {
        end_attempt(worker, ENDING_DIED, wait_status);
        return;
    }
    /* It was killed while it waited, which no test can have caused. */
    run_give_up("the program was killed between two attempts");
}

void exits_copy_ended(Worker *worker, const CopyMessage *copy)
{
    /* Its own last message says so too, and no other job can have overwritten that. */
    const bool has_left_clean = worker->assignment.kind == ATTEMPT_SELF_STARTING && copy->wait_status == 0 &&
                                !worker->record.is_open && worker->record.number == copy->attempt;
    const bool is_expected =
        worker_state(worker) == WORKER_DISCARDING || has_left_clean || copy->has_left_clean;
    if (is_expected && worker->record.is_open)
        run_give_up("the program has overwritten the library's state");
    finding_compare_exit(&worker->channel->finding, worker->process, copy->wait_status);
    worker->process = 0;
    worker->has_leftovers = copy->has_left_processes;
    if (is_expected) {
        worker_end_attempt(worker, 0);
        schedule(worker, (SchedulerEvent){.kind = ON_SNAPSHOT_IDLE});
    } else {
        worker->assignment.attempt = copy->attempt;
        exits_process_ended(worker, copy->wait_status);
    }
}

void exits_exiting(Worker *worker, int status)
{
    const int wait_status = W_EXITCODE(status & 0xFF, 0);
    if (unit_run.unit == NULL) {
        leave_between_units(worker, ENDING_EXITS, wait_status);
        run_note_ending();
        worker_answer(worker, NULL, NULL);
    } else if (unit_run.unit->settings.scope == SCOPE_PROCESS) {
        worker_answer(worker, NULL, NULL);
    } else {
        end_attempt(worker, ENDING_EXITS, wait_status);
    }
}

void exits_snapshot_lost(Worker *worker)
{
    /* An attempt that is known to run has become our own child. Later ones start the program again. */
    const bool goes_on =
        worker->process != 0 && worker->assignment.kind != ATTEMPT_SELF_STARTING && process_adopts_orphans();
    if (worker_is_busy(worker) && !goes_on)
        run_give_up("a snapshot was killed while its attempt was running");
    worker->snapshot = 0;
    worker->awaits_answer &= goes_on;
    unit_run_lose_snapshot("its snapshot was killed, perhaps for lack of memory");
    schedule(worker, (SchedulerEvent){.kind = ON_SNAPSHOT_LOST});
}

void exits_failed_on_its_way(Worker *worker, Key fixture, TestOutcome outcome)
{
    worker_end_attempt(worker, 0);
    if (worker->assignment.action == ACTION_ATTEMPT)
        record_fixture_failed(&worker->record, text_string(&worker->owner), fixture, outcome, true);
    schedule_end(worker, ON_ATTEMPT_ENDED, ENDING_DIED, W_EXITCODE(STATUS_FAILED, 0));
}

void exits_timed_out(Worker *worker)
{
    const int wait_status = W_EXITCODE(STATUS_TIMED_OUT, 0);
    if (unit_run.unit == NULL) {
        leave_between_units(worker, ENDING_TIMED_OUT, wait_status);
        descendants_end(SIGTERM, GRACE);
        run_end(wait_status);
    }
    /* The process may act on SIGTERM and go on to something else. */
    const Progress hung = worker->channel->progress;
    worker_end_attempt(worker, SIGTERM);
    memcpy((void *)&worker->channel->progress, (const void *)&hung, sizeof hung);
    end_attempt(worker, ENDING_TIMED_OUT, wait_status);
}

void exits_explain_timeout(Worker *worker)
{
    worker_answer(worker, NULL,
                  &(Message){MESSAGE_OUTCOME, .outcome = describe(worker, ENDING_TIMED_OUT, 0)});
}
