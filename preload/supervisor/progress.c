#include "preload/supervisor/progress.h"

#include "preload/supervisor/exits.h"
#include "preload/supervisor/record/not_run.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/shutdown.h"

static TestRecord *announced_test(Supervisor *supervisor, Key key)
{
    TestRecord *test = results_find_test(&supervisor->results, key);
    if (test == NULL)
        run_give_up(supervisor, "a test ran that was not announced");
    return test;
}

/* What has failed only this time has not left what the first attempt found, so a pass would prove nothing. */
static void check_rerun(Supervisor *supervisor, Worker *worker, const TestRecord *test,
                        const StepMessage *step)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (!worker_is_fast_forwarding(worker) || worker->assignment.action != ACTION_ATTEMPT ||
        unit->settings.criteria != CRITERIA_SOME || (test != NULL && test->result != RESULT_PASSED))
        return;
    static Text message;
    text_truncate(&message, 0);
    text_printf(&message, "%s failed when the program was started again for this retry",
                test != NULL ? test->id : text_string(&worker->owner));
    TestOutcome outcome = step->outcome;
    if (outcome.message != NULL && outcome.message[0] != '\0')
        text_printf(&message, ": %s", outcome.message);
    outcome.result = RESULT_ERROR;
    outcome.message = text_string(&message);
    exits_failed_on_its_way(supervisor, worker, step->fixture, outcome);
}

/* True if the step belongs to an attempt. Otherwise its failure, if it has one, is dealt with here. */
static bool is_in_attempt(Supervisor *supervisor, Worker *worker, TestRecord *test, const StepMessage *step)
{
    if (step->is_rerun) {
        check_rerun(supervisor, worker, test, step);
        return false;
    }
    const bool has_failed = result_is_bad(step->outcome.result);
    if (step->fails_run && worker->record.is_open && worker->record.muted_test == NULL)
        worker->record.unit->has_fatal_finding = true;
    if (worker_is_fast_forwarding(worker)) {
        if (has_failed && !step->is_uncounted && ++worker->late_failures > supervisor->results.late_failures)
            exits_failed_on_its_way(supervisor, worker, step->fixture, step->outcome);
        return false;
    }
    if (has_failed && !worker->record.is_open)
        verdict_fail_late(&worker->record, test, text_string(&worker->owner), step->fixture, step->outcome,
                          !step->is_uncounted);
    return worker->record.is_open;
}

void follow_test_started(Supervisor *supervisor, Worker *worker, const StepMessage *step, bool is_waiting)
{
    TestRecord *test = step->test != 0 ? announced_test(supervisor, step->test) : NULL;
    if (test != NULL)
        not_run_strike(&supervisor->not_run, step->test);
    if (!is_in_attempt(supervisor, worker, test, step))
        return;
    if (is_waiting)
        capture_mark(&worker->capture);
    else
        capture_mark_at(&worker->capture, step->printed);
    if (test != NULL)
        record_test_started(&worker->record, test);
}

void follow_test_ended(Supervisor *supervisor, Worker *worker, const StepMessage *step, bool is_waiting)
{
    TestRecord *test = announced_test(supervisor, step->test);
    if (!record_leaves_out(&worker->record, step->is_unreached))
        not_run_strike(&supervisor->not_run, step->test);
    if (is_in_attempt(supervisor, worker, test, step))
        record_test_ended(&worker->record, test, step->outcome, step->fixture, step->is_unreached,
                          is_waiting);
}

void follow_fixture_failed(Supervisor *supervisor, Worker *worker, const StepMessage *step)
{
    if (is_in_attempt(supervisor, worker, NULL, step))
        record_fixture_failed(&worker->record, text_string(&worker->owner), step->fixture, step->outcome,
                              !step->is_uncounted);
}

void follow_finding(Supervisor *supervisor, Worker *worker, const FindingMessage *finding)
{
    if (worker_is_fast_forwarding(worker))
        return;
    /* Outside an attempt, a new start may yet replace the process that would have failed at exit. */
    if (worker->record.is_open)
        record_finding(&worker->record, finding->summary);
    else
        run_expect_failure_if(supervisor, finding->fails_run);
}

void answer_resolve(Supervisor *supervisor, Worker *worker, const StepMessage *step)
{
    const TestRecord *test = announced_test(supervisor, step->test);
    const TestOutcome final = test_final_outcome(test);
    const TestOutcome *shown = NULL;
    if (worker_is_fast_forwarding(worker) || worker->assignment.action == ACTION_REPLAY)
        shown = &final;
    else if (worker->record.is_open)
        shown = record_resolve(&worker->record, test, step->outcome.result);
    if (shown != NULL)
        worker_answer(worker, NULL, &(Message){MESSAGE_OUTCOME, .outcome = *shown});
}
