#include "preload/supervisor/exits.h"

#include "preload/ipc/session.h"
#include "preload/supervisor/dispatch.h"
#include "preload/supervisor/scheduler.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/signals.h"
#include "preload/supervisor/verdict.h"
#include "preload/support/status.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

static sigset_t passed_on;

void mishap_pass_on_signal(int signal)
{
    sigaddset(&passed_on, signal);
    FOR_EACH_SEAT (seat) {
        if (seat->process != 0 && seat != current.waiting)
            kill(seat->process, signal);
    }
}

static bool looks_green(int wait_status)
{
    return wait_status == 0 || wait_status == W_EXITCODE(STATUS_SKIPPED, 0);
}

static void describe_timeout(Text *message, Nanoseconds limit)
{
    if (limit % SECOND == 0)
        text_printf(message, "timed out after %" PRId64 "s", limit / SECOND);
    else
        text_printf(message, "timed out after %" PRId64 "ms", limit / MILLISECOND);
}

/* The strings last until the next call. */
static Finding describe(const Seat *seat, Ending ending, int wait_status)
{
    static Text message;
    const Step *step = &seat->lane->step;
    Finding finding = {.result = RESULT_ERROR};
    text_truncate(&message, 0);
    if (ending == ENDING_TIMED_OUT) {
        finding.result = RESULT_TIMEOUT;
        describe_timeout(&message, seat->deadline != 0 ? session.settings.timeout : step->limit);
    } else if (WIFSIGNALED(wait_status)) {
        const char *name = sigabbrev_np(WTERMSIG(wait_status));
        finding.result = RESULT_CRASH;
        text_printf(&message, "killed by signal %d", WTERMSIG(wait_status));
        if (name != NULL)
            text_printf(&message, " (SIG%s)", name);
    } else {
        text_printf(&message, "exited with status %d", WEXITSTATUS(wait_status));
    }
    if (seat->is_catching_up)
        text_add(&message, " on its way to this unit");
    else if (ending != ENDING_TIMED_OUT && step->role != ROLE_OUTSIDE && step->last_words[0] != '\0')
        text_printf(&message, ": %.*s", LAST_WORDS_SIZE, step->last_words);
    finding.message = text_string(&message);
    if (step->role >= ROLE_FIXTURE)
        finding.duration = clock_now() - step->started;
    return finding;
}

static Key running_fixture(const Seat *seat)
{
    const Step *step = &seat->lane->step;
    return step->role == ROLE_FIXTURE && !seat->is_catching_up ? step->code : 0;
}

static TestRecord *running_test(Seat *seat)
{
    TestRecord *test = seat->is_catching_up ? NULL : ledger_find_test(seat->lane->step.test);
    if (test == NULL || !seat->trial.is_open)
        return test;
    return test->unit == current.unit && !trial_mark(&seat->trial, test)->ended ? test : NULL;
}

static void blame_step(Seat *seat, Finding finding)
{
    TestRecord *test = running_test(seat);
    if (test != NULL)
        trial_test_ended(&seat->trial, test, finding, running_fixture(seat), false, true);
    else
        trial_fixture_failed(&seat->trial, text_string(&seat->owner), running_fixture(seat), finding, true);
}

/* After that, leaving with a status that looks green is a failure too. */
static bool anything_has_failed(const Seat *seat)
{
    FOR_EACH_SEAT (job) {
        if (job->trial.is_open && job->trial.failures > 0)
            return true;
    }
    return seat->trial.failures > 0 || current.unit->tally.failures > 0 || seat->lane->step.is_failing;
}

static void judge_whole_program(Seat *seat, Ending ending, int wait_status)
{
    Trial *trial = &seat->trial;
    UnitRecord *unit = current.unit;
    Finding finding = describe(seat, ending, wait_status);
    const bool left_a_suite = seat->lane->step.role != ROLE_OUTSIDE;
    const bool is_green =
        ending == ENDING_DIED && looks_green(wait_status) && !(left_a_suite && anything_has_failed(seat));
    if (!is_green && left_a_suite)
        blame_step(seat, finding);
    /* Its status is bad only because it was told to show an earlier failure. */
    const bool is_echo =
        finding.result == RESULT_ERROR && trial->shows_earlier_failures && trial->failures == 0;
    if (is_green || is_echo)
        finding.result = wait_status == 0 || is_echo ? RESULT_PASSED : RESULT_SKIPPED;
    else if (finding.result == RESULT_ERROR)
        finding.result = RESULT_FAILURE;
    finding.duration = clock_now() - trial->started;
    trial_test_ended(trial, unit->tests[0], finding, 0, false, true);

    bool may_repeat = false;
    for (size_t i = 0; i < unit->test_count; i++)
        may_repeat |= unit->tests[i]->terms.attempts > 0;
    if (!may_repeat) {
        unit_limit_to_one_attempt(unit);
        seat->order.only_counted = false;
    }
}

static const char *why_no_retry(Ending ending, int wait_status)
{
    if (current.isolation == ISOLATION_NONE)
        return "with REPEAT_ISOLATION=none there is no process left to go on in";
    if (ending != ENDING_DIED || !WIFSIGNALED(wait_status))
        return NULL;
    const int signal = WTERMSIG(wait_status);
    return signal_ends_run(signal) || sigismember(&passed_on, signal) == 1 ? "that signal ends the run"
                                                                           : NULL;
}

static void end_attempt(Seat *seat, Ending ending, int wait_status)
{
    Trial *trial = &seat->trial;
    if (seat->order.action == ACTION_REPLAY) {
        conductor_attempt_ended(seat, ending, wait_status);
        return;
    }
    if (!trial->is_open)
        trial_begin(trial, current.unit, seat->order.attempt, &seat->capture);
    if (current.unit->settings.scope == SCOPE_PROCESS) {
        judge_whole_program(seat, ending, wait_status);
    } else if (looks_green(wait_status) && !anything_has_failed(seat) && !seat->is_catching_up) {
        TestRecord *test = running_test(seat);
        if (test != NULL)
            trial_test_ended(trial, test, (Finding){.result = RESULT_SKIPPED}, 0, false, true);
        /* The attempts that run beside it may yet fail. */
        if (seats_busy() <= 1) {
            conductor_pass_through(seat, ending, wait_status);
            return;
        }
    } else {
        blame_step(seat, describe(seat, ending, wait_status));
    }
    if (why_no_retry(ending, wait_status) != NULL)
        trial->why_final = why_no_retry(ending, wait_status);
    conductor_attempt_ended(seat, ending, wait_status);
}

/* Between units the program's own code, or a fixture that runs once, has ended it. */
static void leave_between_units(Seat *seat, Ending ending, int wait_status)
{
    if (seat->lane->step.role == ROLE_OUTSIDE || run_is_ending())
        return;
    if (!looks_green(wait_status))
        verdict_fail_late(running_test(seat), text_string(&seat->owner), running_fixture(seat),
                          describe(seat, ending, wait_status), true, &seat->capture);
    run_expect_failure_if(run_is_red());
}

void mishap_process_ended(Seat *seat, int wait_status)
{
    seat->process = 0;
    if (seat->snapshot == 0)
        seat->awaits_answer = false;
    if (current.unit == NULL) {
        leave_between_units(seat, ENDING_DIED, wait_status);
        run_end(wait_status);
    }
    if (seat->is_busy) {
        end_attempt(seat, ENDING_DIED, wait_status);
        return;
    }
    /* It was killed while it waited, which no test can have caused. */
    run_give_up("the program was killed between two attempts");
}

void mishap_copy_ended(Seat *seat, const Message *report)
{
    if ((report->flags & FLAG_COPY_FAILED) != 0)
        run_give_up("cannot start another attempt: fork: %s", strerror((int)report->line));
    /* Its own last message says so too, and no other job can have overwritten that. */
    const bool has_left_clean = seat->order.takes_tickets && report->line == 0 && !seat->trial.is_open &&
                                seat->trial.number == report->number;
    const bool is_expected = seat->is_undone || has_left_clean || (report->flags & FLAG_YES) != 0;
    if (is_expected && seat->trial.is_open)
        run_give_up("the program has overwritten the library's state");
    seat->process = 0;
    seat->has_leftovers = (report->flags & FLAG_LEFT_PROCESSES) != 0;
    if (is_expected) {
        seat_end_attempt(seat, 0);
        seat->is_undone = false;
        conductor_advance();
    } else {
        seat->order.attempt = report->number;
        mishap_process_ended(seat, (int)report->line);
    }
}

void mishap_exiting(Seat *seat, int status)
{
    const int wait_status = W_EXITCODE(status & 0xFF, 0);
    if (current.unit == NULL) {
        leave_between_units(seat, ENDING_EXITS, wait_status);
        run_note_ending();
        seat_answer(seat, NULL, NULL);
    } else if (current.unit->settings.scope == SCOPE_PROCESS) {
        seat_answer(seat, NULL, NULL);
    } else {
        end_attempt(seat, ENDING_EXITS, wait_status);
    }
}

void mishap_snapshot_lost(Seat *seat)
{
    if (!seat_has_idle_snapshot(seat))
        run_give_up("a snapshot was killed while its attempt was running");
    /* A new image can take its place, should another attempt be needed. */
    seat->snapshot = 0;
    seat->awaits_answer = false;
    conductor_advance();
}

static void time_out(Seat *seat)
{
    const int wait_status = W_EXITCODE(STATUS_TIMED_OUT, 0);
    if (current.unit == NULL) {
        leave_between_units(seat, ENDING_TIMED_OUT, wait_status);
        descendants_end(SIGTERM, GRACE);
        run_end(wait_status);
    }
    /* The process may act on SIGTERM and go on to something else. */
    const Step hung = seat->lane->step;
    const bool was_catching_up = seat->is_catching_up;
    seat_end_attempt(seat, SIGTERM);
    memcpy((void *)&seat->lane->step, (const void *)&hung, sizeof hung);
    seat->is_catching_up = was_catching_up;
    end_attempt(seat, ENDING_TIMED_OUT, wait_status);
}

void mishap_explain_timeout(Seat *seat)
{
    seat_answer(seat, NULL,
                &(Message){.kind = MESSAGE_ANSWER, .text = describe(seat, ENDING_TIMED_OUT, 0).message});
}

/* How long the run was stopped is not known, so every limit starts again. */
static void renew_deadlines(void)
{
    FOR_EACH_SEAT (seat) {
        Step *step = &seat->lane->step;
        Nanoseconds deadline = step->deadline;
        if (seat->deadline != 0)
            seat->deadline = clock_now() + session.settings.timeout;
        if (deadline > 0)
            atomic_compare_exchange_strong(&step->deadline, &deadline, clock_now() + step->limit);
    }
}

Nanoseconds mishap_check_deadlines(Nanoseconds longest)
{
    FOR_EACH_SEAT (seat) {
        if (seat->process == 0 || seat->awaits_answer || (current.unit != NULL && !seat->is_busy))
            continue;
        Step *step = &seat->lane->step;
        Nanoseconds deadline = seat->deadline != 0 ? seat->deadline : step->deadline;
        const Nanoseconds left = deadline - clock_now();
        if (deadline <= 0 || left > 0) {
            longest = deadline > 0 && left < longest ? left : longest;
            continue;
        }
        if (signals_have_continued()) {
            renew_deadlines();
            return 0;
        }
        /* The step's own messages come first, and may show that it has ended after all. */
        dispatch_messages(seat);
        longest = 0;
        if (seat->process == 0 || seat->awaits_answer)
            continue;
        if (seat->deadline == 0 &&
            !atomic_compare_exchange_strong(&step->deadline, &deadline, DEADLINE_MISSED))
            continue;
        if (seat->deadline == 0 && step->in_child)
            seat_end_step(seat);
        else
            time_out(seat);
    }
    return longest;
}
