#include "preload/runner/progress.h"

#include "preload/base/keep_errno.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/runner/adapter.h"
#include "preload/runner/attempt.h"
#include "preload/runner/debugger.h"
#include "preload/runner/leaks.h"
#include "preload/runner/sanitizer.h"
#include "preload/runner/step.h"

#include <stdio.h>
#include <string.h>

static void explain_by_finding(StepMessage *step)
{
    static Text words;
    sanitizer_poll();
    step->fails_run =
        finding_explain(&client_channel()->finding, &step->outcome, &words) == FINDING_FAILS_RUN;
}

/* Waiting keeps our lines in order with the program's, and lets the supervisor attribute its output. */
static void send(MessageKind kind, StepMessage step, bool is_owner)
{
    KEEP_ERRNO;
    const bool is_bad = result_is_bad(step.outcome.result);
    if (is_bad && !step.is_uncounted) {
        attempt_note_failure();
        if (is_owner)
            explain_by_finding(&step);
        if (attempt_is_recorded())
            debugger_offer();
    }
    step.is_rerun = attempt_is_fast_forward();
    const bool is_news =
        is_bad && !step.is_uncounted && (kind == MESSAGE_TEST_ENDED || !attempt_had_outside_failure());
    if (!attempt_is_recorded() && !(step.is_rerun && is_news))
        return;
    const Message message = {kind, .step = step};
    if (is_bad || attempt_syncs_tests()) {
        fflush(stdout);
        client_ask(message, NULL);
    } else if (is_owner) {
        client_post_as_owner(message);
    }
}

bool progress_begin_muted_test(const PlanTest *test)
{
    KEEP_ERRNO;
    if (!client_is_ours())
        return false;
    const TestMessage question = {
        .key = test->key, .id = test->id, .reason = test->why_muted, .timeout = test->timeout};
    const bool runs = client_ask_whether((Message){MESSAGE_ASK_MUTED, .test = question});
    client_channel()->progress.is_muted = runs;
    return runs;
}

static void send_start(Key test)
{
    KEEP_ERRNO;
    StepMessage step = {.test = test};
    attempt_measure_output(step.printed);
    send(MESSAGE_TEST_STARTED, step, client_is_ours());
}

void progress_test_started(const PlanTest *test)
{
    send_start(test->key);
}

void progress_fixture_started(void)
{
    if (session.wants_output)
        send_start(0);
}

/* TSan lets the test go on, and fails the program at exit. */
static void fail_for_finding(TestOutcome *actual)
{
    static char summary[FINDING_SUMMARY_SIZE];
    const Finding *finding = &client_channel()->finding;
    if (finding->kind != FINDING_FAILS_RUN || result_is_bad(actual->result))
        return;
    memcpy(summary, finding->summary, sizeof summary - 1);
    actual->result = RESULT_SANITIZER;
    actual->message = summary;
}

static void add_noted_message(TestOutcome *actual)
{
    static char report[LAST_MESSAGE_SIZE];
    Progress *progress = &client_channel()->progress;
    const bool failed = progress->failures > 0;
    progress->failures = 0;
    const bool explains =
        actual->result == RESULT_ERROR && progress->in_child && progress->last_message[0] != '\0';
    if (!explains && (!failed || result_is_bad(actual->result)))
        return;
    memcpy(report, progress->last_message, sizeof report - 1);
    actual->result = RESULT_ERROR;
    actual->message = report;
}

bool progress_resolve_result(const PlanTest *test, TestOutcome *actual, TestOutcome *shown)
{
    KEEP_ERRNO;
    if (!client_is_ours())
        return false;
    const bool was_bad = result_is_bad(actual->result);
    add_noted_message(actual);
    /* At exit a leak would fail the run. One that is not this test's is found again without it. */
    if (client_channel()->progress.is_muted && !attempt_is_suspended() && !result_is_bad(actual->result) &&
        leaks_search_is_due())
        leaks_search(&client_channel()->finding);
    fail_for_finding(actual);
    const Progress *progress = &client_channel()->progress;
    if (actual->result == RESULT_ERROR && progress->in_child && progress->crash_signal != 0)
        actual->result = RESULT_CRASH;
    *shown = *actual;
    const bool may_have_other_result = attempt_resolves_results() || test->why_muted != NULL;
    if (attempt_is_recorded() && (result_is_bad(actual->result) || !may_have_other_result))
        return !was_bad && result_is_bad(actual->result);
    Message answer;
    client_ask(
        (Message){.kind = MESSAGE_RESOLVE, .step = {.test = test->key, .outcome.result = actual->result}},
        &answer);
    if (answer.kind != MESSAGE_OUTCOME)
        return false;
    *shown = answer.outcome;
    return true;
}

void progress_test_ended(const PlanTest *test, const TestOutcome *actual, Code fixture)
{
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    leaks_end_step(result_is_bad(actual->result));
    send(MESSAGE_TEST_ENDED,
         (StepMessage){.test = test->key, .fixture = code_key(fixture), .outcome = *actual}, is_owner);
    attempt_settle_finding(test->id);
    if (test->why_muted == NULL || !is_owner || !client_channel()->progress.is_muted)
        return;
    if (result_is_bad(actual->result))
        attempt_suspend();
    else
        client_channel()->progress.is_muted = false;
}

void progress_test_unreached(const PlanTest *test)
{
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    send(MESSAGE_TEST_ENDED,
         (StepMessage){.test = test->key, .outcome.result = RESULT_SKIPPED, .is_unreached = true}, is_owner);
}

void progress_fixture_failed(const PlanCase *owner, Code fixture, const TestOutcome *outcome, bool counted)
{
    KEEP_ERRNO;
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    client_post((Message){.kind = MESSAGE_OWNER, .text = owner->id});
    leaks_end_step(true);
    send(MESSAGE_FIXTURE_FAILED,
         (StepMessage){.fixture = code_key(fixture), .outcome = *outcome, .is_uncounted = !counted},
         is_owner);
}

void progress_check_attempt(const PlanCase *owner)
{
    KEEP_ERRNO;
    Finding *finding = &client_channel()->finding;
    if (attempt_is_suspended())
        return;
    if (finding->kind != FINDING_FAILS_RUN) {
        attempt_settle_finding(owner->id);
        /* A failed attempt does not ask: a leak makes it final, and a refusal could not be taken back. */
        if (leaks_search_is_due() && step_set_phase(PHASE_FRAMEWORK) &&
            (attempt_has_failed() || !attempt_will_be_accepted()))
            leaks_search(finding);
    }
    if (finding->kind == FINDING_FAILS_RUN && attempt_is_recorded())
        progress_fixture_failed(owner, NULL, &(TestOutcome){.result = RESULT_SANITIZER}, true);
}
