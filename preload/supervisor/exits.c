#include "preload/supervisor/exits.h"

#include "preload/base/status.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/process/process_handle.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"
#include "preload/unhooked/whole_test.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

void exits_pass_on_signal(Supervisor *supervisor, int signal)
{
    sigaddset(&supervisor->passed_on, signal);
    FOR_EACH_WORKER (worker, supervisor) {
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
static TestOutcome describe(const Supervisor *supervisor, const Worker *worker, Ending ending,
                            int wait_status)
{
    static Text message;
    const Progress *progress = &worker->channel->progress;
    TestOutcome outcome = {.result = RESULT_ERROR};
    text_truncate(&message, 0);
    if (ending == ENDING_TIMED_OUT) {
        outcome.result = RESULT_TIMEOUT;
        if (supervisor->run.why_retry_was_ended != NULL)
            text_add(&message, supervisor->run.why_retry_was_ended);
        else if (worker->threads.deadlocked == 1)
            text_add(&message, "deadlock: its only thread waits, and no other is left to wake it");
        else if (worker->threads.deadlocked > 1)
            text_printf(&message, "deadlock: all %zu threads wait for each other",
                        worker->threads.deadlocked);
        else if (worker->record.muted_test != NULL && worker->muted_limit > 0)
            describe_timeout(&message, worker->muted_limit);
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
static TestOutcome describe_failure(const Supervisor *supervisor, Worker *worker, Ending ending,
                                    int wait_status)
{
    static Text message;
    TestOutcome outcome = describe(supervisor, worker, ending, wait_status);
    finding_explain(&worker->channel->finding, &outcome, &message);
    return outcome;
}

static Key running_fixture(const Worker *worker)
{
    const Progress *progress = &worker->channel->progress;
    return progress->phase == PHASE_FIXTURE && !worker_is_fast_forwarding(worker) ? progress->code : 0;
}

static TestRecord *running_test(Supervisor *supervisor, Worker *worker)
{
    TestRecord *test = worker_is_fast_forwarding(worker)
                           ? NULL
                           : results_find_test(&supervisor->results, worker->channel->progress.test);
    if (test == NULL || !worker->record.is_open)
        return test;
    if (test->unit != supervisor->run.unit)
        return NULL;
    const TestEntry *entry = record_entry(&worker->record, test);
    return !entry->ended || entry->is_carried ? test : NULL;
}

static void blame_step(Supervisor *supervisor, Worker *worker, TestOutcome outcome)
{
    TestRecord *test = running_test(supervisor, worker);
    if (test != NULL)
        record_test_ended(&worker->record, test, outcome, running_fixture(worker), false, true);
    else
        record_fixture_failed(&worker->record, text_string(&worker->owner), running_fixture(worker), outcome,
                              true);
}

/* After that, leaving with a status that looks green is a failure too. */
static bool anything_has_failed(const Supervisor *supervisor, const Worker *worker)
{
    FOR_EACH_WORKER (job, supervisor) {
        if (job->record.is_open && job->record.failures > 0)
            return true;
    }
    return worker->record.failures > 0 || supervisor->run.unit->tally.failures > 0 ||
           worker->channel->progress.failures > 0 || worker->channel->finding.kind == FINDING_FAILS_RUN;
}

static void judge_whole_program(Supervisor *supervisor, Worker *worker, Ending ending, int wait_status)
{
    AttemptRecord *record = &worker->record;
    UnitRecord *unit = supervisor->run.unit;
    TestOutcome outcome = describe_failure(supervisor, worker, ending, wait_status);
    const bool left_a_suite = worker->channel->progress.phase != PHASE_OUTSIDE;
    const Result judged = ending == ENDING_DIED
                              ? driver_judge_program(supervisor, worker, wait_status, &outcome.message)
                              : RESULT_FAILURE;
    const bool is_green = judged != RESULT_FAILURE && !(status_looks_green(wait_status) && left_a_suite &&
                                                        anything_has_failed(supervisor, worker));
    if (!is_green && left_a_suite)
        blame_step(supervisor, worker, outcome);
    else if (left_a_suite && running_test(supervisor, worker) != NULL)
        record_test_ended(record, running_test(supervisor, worker), (TestOutcome){.result = RESULT_SKIPPED},
                          0, false, true);
    /* Its status is bad only because it was told to show an earlier failure. */
    const bool is_echo =
        outcome.result == RESULT_ERROR && record->shows_earlier_failures && record->failures == 0;
    if (is_green || is_echo)
        outcome.result = is_echo ? RESULT_PASSED : judged;
    else if (outcome.result == RESULT_ERROR)
        outcome.result = RESULT_FAILURE;
    const char *why_void = outcome.result == RESULT_PASSED ? unit_run_why_pass_is_void(record) : NULL;
    if (why_void != NULL)
        outcome = (TestOutcome){.result = RESULT_ERROR, .message = why_void};
    outcome.duration = clock_now() - record->started;
    record_test_ended(record, unit->tests.items[0], outcome, 0, false, true);

    bool may_repeat = false;
    for (size_t i = 0; i < unit->tests.count; i++)
        may_repeat |= unit->tests.items[i]->terms.attempts > 0;
    if (!may_repeat && !record->is_suspended)
        unit_limit_to_one_attempt(unit);
}

static const char *why_no_retry(Supervisor *supervisor, Ending ending, int wait_status)
{
    if (supervisor->scheduler->terms.isolation == ISOLATION_NONE)
        return "with REPEAT_ISOLATION=none there is no process left to go on in";
    if (supervisor->run.why_retry_was_ended != NULL)
        return "its retry did not end in time";
    if (whole_test_holds_hooked_program())
        return "it led to a hooked program, which has made its own attempts";
    if (ending != ENDING_DIED || !WIFSIGNALED(wait_status))
        return NULL;
    const int signal = WTERMSIG(wait_status);
    return signal_ends_run(signal) || sigismember(&supervisor->passed_on, signal) == 1
               ? "that signal ends the run"
               : NULL;
}

/* The test was only a wrapper of a hooked program, which has made its own attempts and reports. */
static _Noreturn void step_aside(Supervisor *supervisor, Worker *worker, int wait_status)
{
    event_file_discard();
    capture_release(&worker->capture);
    worker_adopt(worker);
    run_end(supervisor, wait_status);
}

static void end_attempt(Supervisor *supervisor, Worker *worker, Ending ending, int wait_status)
{
    AttemptRecord *record = &worker->record;
    if (worker->assignment.action == ACTION_REPLAY) {
        schedule_end(supervisor, worker, ON_ATTEMPT_ENDED, ending, wait_status);
        return;
    }
    if (tally_attempts(&supervisor->run.unit->tally) == 0 && whole_test_holds_hooked_program())
        step_aside(supervisor, worker, wait_status);
    if (!record->is_open)
        record_begin(record, supervisor->run.unit, worker->assignment.attempt);
    /* However a muted test ends the process, the tests after it must still run. */
    if (record->muted_test != NULL && !record_is_whole_program(record, record->muted_test)) {
        record_test_ended(record, record->muted_test,
                          describe_failure(supervisor, worker, ending, wait_status), running_fixture(worker),
                          false, true);
    } else if (supervisor->run.unit->settings.scope == SCOPE_PROCESS) {
        judge_whole_program(supervisor, worker, ending, wait_status);
    } else if (driver_takes_for_green(wait_status) && !anything_has_failed(supervisor, worker) &&
               !worker_is_fast_forwarding(worker)) {
        TestRecord *test = running_test(supervisor, worker);
        if (test != NULL)
            record_test_ended(record, test, (TestOutcome){.result = RESULT_SKIPPED}, 0, false, true);
        /* The attempts that run beside it may yet fail. */
        if (scheduler_busy_workers(supervisor->scheduler) <= 1) {
            schedule_end(supervisor, worker, ON_PASSED_THROUGH, ending, wait_status);
            return;
        }
    } else {
        blame_step(supervisor, worker, describe_failure(supervisor, worker, ending, wait_status));
    }
    record->why_not_resumed = why_no_retry(supervisor, ending, wait_status);
    if (record->why_not_resumed != NULL)
        record->why_final = record->why_not_resumed;
    schedule_end(supervisor, worker, ON_ATTEMPT_ENDED, ending, wait_status);
}

/* Between units the program's own code, or a fixture that runs once, has ended it. */
static void leave_between_units(Supervisor *supervisor, Worker *worker, Ending ending, int wait_status)
{
    if (worker->channel->progress.phase == PHASE_OUTSIDE || supervisor->is_ending)
        return;
    if (!driver_takes_for_green(wait_status))
        verdict_fail_late(&worker->record, running_test(supervisor, worker), text_string(&worker->owner),
                          running_fixture(worker), describe_failure(supervisor, worker, ending, wait_status),
                          true);
    run_expect_failure_if(supervisor, supervisor->results.is_red);
}

void exits_process_ended(Supervisor *supervisor, Worker *worker, int wait_status)
{
    finding_compare_exit(&worker->channel->finding, worker->process, wait_status);
    worker->process = 0;
    if (worker->snapshot == 0)
        worker->awaits_answer = false;
    if (supervisor->run.unit == NULL) {
        leave_between_units(supervisor, worker, ENDING_DIED, wait_status);
        run_end(supervisor, wait_status);
    }
    if (worker_is_busy(worker)) {
        end_attempt(supervisor, worker, ENDING_DIED, wait_status);
        return;
    }
    /* It was killed while it waited, which no test can have caused. */
    run_give_up(supervisor, "the program was killed between two attempts");
}

void exits_copy_ended(Supervisor *supervisor, Worker *worker, const CopyMessage *copy)
{
    /* Its own last message says so too, and no other job can have overwritten that. */
    const bool has_left_clean = worker->assignment.kind == ATTEMPT_SELF_STARTING && copy->wait_status == 0 &&
                                !worker->record.is_open && worker->record.number == copy->attempt;
    const bool is_expected =
        worker_state(worker) == WORKER_DISCARDING || has_left_clean || copy->has_left_clean;
    if (is_expected && worker->record.is_open)
        run_give_up(supervisor, "the program has overwritten the library's state");
    finding_compare_exit(&worker->channel->finding, worker->process, copy->wait_status);
    worker->process = 0;
    worker->has_leftovers = copy->has_left_processes;
    if (is_expected) {
        worker_end_attempt(supervisor, worker, 0);
        schedule(supervisor, worker, (SchedulerEvent){.kind = ON_SNAPSHOT_IDLE});
    } else {
        worker->assignment.attempt = copy->attempt;
        exits_process_ended(supervisor, worker, copy->wait_status);
    }
}

void exits_exiting(Supervisor *supervisor, Worker *worker, int status)
{
    const int wait_status = W_EXITCODE(status & 0xFF, 0);
    if (supervisor->run.unit == NULL) {
        leave_between_units(supervisor, worker, ENDING_EXITS, wait_status);
        supervisor->is_ending = true;
        worker_answer(worker, NULL, NULL);
    } else if (supervisor->run.unit->settings.scope == SCOPE_PROCESS) {
        worker_answer(worker, NULL, NULL);
    } else {
        end_attempt(supervisor, worker, ENDING_EXITS, wait_status);
    }
}

void exits_snapshot_lost(Supervisor *supervisor, Worker *worker, int wait_status)
{
    /* An attempt that is known to run has become our own child. Later ones start the program again. */
    const bool goes_on =
        worker->process != 0 && worker->assignment.kind != ATTEMPT_SELF_STARTING && process_adopts_orphans();
    if (worker_is_busy(worker) && !goes_on)
        run_give_up(supervisor, "%s",
                    wait_status == W_EXITCODE(STATUS_CANNOT_GO_ON, 0)
                        ? "a snapshot ran out of memory, or the program has overwritten the library's state"
                        : "a snapshot was killed while its attempt was running");
    worker->snapshot = 0;
    worker->awaits_answer &= goes_on;
    unit_run_lose_snapshot(supervisor, "its snapshot was killed, perhaps for lack of memory");
    schedule(supervisor, worker, (SchedulerEvent){.kind = ON_SNAPSHOT_LOST});
}

void exits_failed_on_its_way(Supervisor *supervisor, Worker *worker, Key fixture, TestOutcome outcome)
{
    worker_end_attempt(supervisor, worker, 0);
    if (worker->assignment.action == ACTION_ATTEMPT)
        record_fixture_failed(&worker->record, text_string(&worker->owner), fixture, outcome, true);
    schedule_end(supervisor, worker, ON_ATTEMPT_ENDED, ENDING_DIED, W_EXITCODE(STATUS_FAILED, 0));
}

void exits_timed_out(Supervisor *supervisor, Worker *worker)
{
    const int wait_status = W_EXITCODE(STATUS_TIMED_OUT, 0);
    if (supervisor->run.unit == NULL) {
        leave_between_units(supervisor, worker, ENDING_TIMED_OUT, wait_status);
        descendants_end(SIGTERM, GRACE);
        run_end(supervisor, wait_status);
    }
    /* The process may act on SIGTERM and go on to something else. */
    const Progress hung = worker->channel->progress;
    worker_end_attempt(supervisor, worker, SIGTERM);
    memcpy((void *)&worker->channel->progress, (const void *)&hung, sizeof hung);
    end_attempt(supervisor, worker, ENDING_TIMED_OUT, wait_status);
}

void exits_explain_timeout(Supervisor *supervisor, Worker *worker)
{
    worker_answer(worker, NULL,
                  &(Message){MESSAGE_OUTCOME, .outcome = describe(supervisor, worker, ENDING_TIMED_OUT, 0)});
}
