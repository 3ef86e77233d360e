#include "preload/supervisor/progress.h"

#include "preload/supervisor/exits.h"
#include "preload/supervisor/record/not_run.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/shutdown.h"

static TestRecord *announced_test(Key key)
{
    TestRecord *test = results_find_test(key);
    if (test == NULL)
        run_give_up("a test ran that was not announced");
    return test;
}

/* True if the step belongs to an attempt. Otherwise its failure, if it has one, is dealt with here. */
static bool is_in_attempt(Worker *worker, TestRecord *test, const StepMessage *step)
{
    const bool has_failed = result_is_bad(step->outcome.result);
    if (step->fails_run && worker->record.is_open)
        worker->record.unit->has_fatal_finding = true;
    if (worker_is_fast_forwarding(worker)) {
        if (has_failed && !step->is_uncounted && ++worker->late_failures > run_late_failures())
            exits_failed_on_its_way(worker, step->fixture, step->outcome);
        return false;
    }
    if (has_failed && !worker->record.is_open)
        verdict_fail_late(test, text_string(&worker->owner), step->fixture, step->outcome,
                          !step->is_uncounted, &worker->capture);
    return worker->record.is_open;
}

void follow_test_started(Worker *worker, const StepMessage *step, bool is_waiting)
{
    TestRecord *test = announced_test(step->test);
    not_run_strike(step->test);
    if (is_in_attempt(worker, test, step))
        record_test_started(&worker->record, test, is_waiting);
}

void follow_test_ended(Worker *worker, const StepMessage *step, bool is_waiting)
{
    TestRecord *test = announced_test(step->test);
    if (!record_leaves_out(&worker->record, step->is_unreached))
        not_run_strike(step->test);
    if (is_in_attempt(worker, test, step))
        record_test_ended(&worker->record, test, step->outcome, step->fixture, step->is_unreached,
                          is_waiting);
}

void follow_fixture_failed(Worker *worker, const StepMessage *step)
{
    if (is_in_attempt(worker, NULL, step))
        record_fixture_failed(&worker->record, text_string(&worker->owner), step->fixture, step->outcome,
                              !step->is_uncounted);
}

void follow_finding(Worker *worker, const FindingMessage *finding)
{
    if (worker_is_fast_forwarding(worker))
        return;
    /* Outside an attempt, a new start may yet replace the process that would have failed at exit. */
    if (worker->record.is_open)
        record_finding(&worker->record, finding->summary);
    else
        run_expect_failure_if(finding->fails_run);
}

void answer_resolve(Worker *worker, const StepMessage *step)
{
    const TestRecord *test = announced_test(step->test);
    const TestOutcome final = test_final_outcome(test);
    const TestOutcome *shown = NULL;
    if (worker_is_fast_forwarding(worker) || worker->assignment.action == ACTION_REPLAY)
        shown = &final;
    else if (worker->record.is_open)
        shown = record_resolve(&worker->record, test, step->outcome.result);
    if (shown != NULL)
        worker_answer(worker, NULL, &(Message){MESSAGE_OUTCOME, .outcome = *shown});
}
