/* Tells the supervisor what is running and how each test and fixture ended. */
#include "preload/runner/engine.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

#include <stdio.h>
#include <string.h>

/* The supervisor looks at deadlines this often of its own accord. */
#define UNNOTICED_LIMIT (200 * MILLISECOND)

/* A deadline that the supervisor has acted on stays marked until engine_step_end(). */
static void set_deadline(Progress *progress, Nanoseconds limit)
{
    Nanoseconds before = progress->deadline;
    if (before != DEADLINE_MISSED && (before != 0 || limit != 0))
        atomic_compare_exchange_strong(&progress->deadline, &before, limit > 0 ? clock_now() + limit : 0);
}

bool step_set_phase(uint32_t phase)
{
    if (!client_is_ours())
        return false;
    Progress *progress = &client_channel()->progress;
    progress->deadline = 0;
    progress->phase = phase;
    progress->test = 0;
    progress->code = 0;
    progress->last_message[0] = '\0';
    return true;
}

void engine_step(const PlanCase *owner, const PlanTest *test, Code fixture, bool in_child)
{
    if (!client_is_ours())
        return;
    Progress *progress = &client_channel()->progress;
    const Nanoseconds limit = test != NULL ? test->timeout : owner->timeout;
    if (progress->deadline != 0)
        progress->deadline = 0;
    if (test == NULL)
        client_post_as_owner((Message){.kind = MESSAGE_OWNER, .text = owner->id});
    if (test == NULL || progress->test != test->key) {
        progress->started = clock_now();
        progress->last_message[0] = '\0';
    }
    progress->phase = fixture != NULL ? PHASE_FIXTURE : PHASE_TEST;
    progress->test = test != NULL ? test->key : 0;
    progress->code = code_key(fixture);
    progress->in_child = in_child;
    progress->limit = limit;
    set_deadline(progress, limit);
    if (limit > 0 && limit < UNNOTICED_LIMIT)
        shared_ring_doorbell(session.shared);
}

void engine_child_step(Code fixture)
{
    Progress *progress = &client_channel()->progress;
    if (progress->deadline == DEADLINE_MISSED)
        return;
    progress->phase = fixture != NULL ? PHASE_FIXTURE : PHASE_TEST;
    progress->code = code_key(fixture);
    set_deadline(progress, progress->limit);
}

bool engine_step_was_in(Code fixture)
{
    const Progress *progress = &client_channel()->progress;
    return progress->phase == PHASE_FIXTURE && progress->code == code_key(fixture);
}

bool engine_step_end(TestOutcome *outcome)
{
    if (!client_is_ours())
        return false;
    Progress *progress = &client_channel()->progress;
    if (atomic_exchange(&progress->deadline, 0) != DEADLINE_MISSED)
        return false;
    /* Answered once the supervisor has ended all that the step started. */
    Message answer;
    client_ask((Message){.kind = MESSAGE_STEP_TIMED_OUT}, &answer);
    static char message[128];
    snprintf(message, sizeof message, "%s", answer.text != NULL ? answer.text : "");
    outcome->result = RESULT_TIMEOUT;
    outcome->message = message;
    return true;
}

void engine_last_message(const char *words, bool fails_test)
{
    Channel *channel = client_channel();
    if (channel == NULL || channel->progress.phase == PHASE_OUTSIDE ||
        (channel->progress.is_failing && !fails_test))
        return;
    const size_t length = strnlen(words, LAST_MESSAGE_SIZE - 1);
    memcpy(channel->progress.last_message, words, length);
    channel->progress.last_message[length] = '\0';
    if (fails_test)
        channel->progress.is_failing = true;
}

/* Waiting keeps our lines in order with the program's, and lets the supervisor attribute its output. */
static void send(Message message, bool is_owner)
{
    const bool is_bad = result_is_bad(message.result);
    if (is_bad && (message.flags & FLAG_UNCOUNTED) == 0)
        attempt_note_failure();
    if (!attempt_is_recorded())
        return;
    if (is_bad || attempt_syncs_tests()) {
        fflush(stdout);
        client_ask(message, NULL);
    } else if (is_owner) {
        client_post_as_owner(message);
    }
}

void engine_test_started(const PlanTest *test)
{
    send((Message){.kind = MESSAGE_TEST_STARTED, .subject = test->key}, client_is_ours());
}

static void add_sanitizer_report(TestOutcome *actual)
{
    static char report[LAST_MESSAGE_SIZE];
    Progress *progress = &client_channel()->progress;
    const bool failed = progress->is_failing;
    progress->is_failing = false;
    const bool explains =
        actual->result == RESULT_ERROR && progress->in_child && progress->last_message[0] != '\0';
    if (!explains && (!failed || result_is_bad(actual->result)))
        return;
    memcpy(report, progress->last_message, sizeof report - 1);
    actual->result = RESULT_ERROR;
    actual->message = report;
}

bool engine_resolve_result(const PlanTest *test, TestOutcome *actual, TestOutcome *shown)
{
    if (!client_is_ours())
        return false;
    const bool was_bad = result_is_bad(actual->result);
    add_sanitizer_report(actual);
    *shown = *actual;
    if (attempt_is_recorded() && (result_is_bad(actual->result) || !attempt_resolves_results()))
        return !was_bad && result_is_bad(actual->result);
    Message answer;
    client_ask((Message){.kind = MESSAGE_RESOLVE, .subject = test->key, .result = (uint16_t)actual->result},
               &answer);
    if ((answer.flags & FLAG_YES) == 0)
        return false;
    *shown = message_outcome(&answer);
    return true;
}

void engine_test_ended(const PlanTest *test, const TestOutcome *actual, Code fixture)
{
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    Message message = outcome_message(MESSAGE_TEST_ENDED, actual);
    message.subject = test->key;
    message.code = code_key(fixture);
    send(message, is_owner);
}

void engine_test_unreached(const PlanTest *test)
{
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    send((Message){.kind = MESSAGE_TEST_ENDED,
                   .flags = FLAG_UNREACHED,
                   .subject = test->key,
                   .result = RESULT_SKIPPED},
         is_owner);
}

void engine_fixture_failed(const PlanCase *owner, Code fixture, const TestOutcome *outcome, bool counted)
{
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    client_post((Message){.kind = MESSAGE_OWNER, .text = owner->id});
    Message message = outcome_message(MESSAGE_FIXTURE_FAILED, outcome);
    message.code = code_key(fixture);
    message.flags = counted ? 0 : FLAG_UNCOUNTED;
    send(message, is_owner);
}

void engine_will_create(const char *path)
{
    client_ask((Message){.kind = MESSAGE_REPORT_FILE, .file = path}, NULL);
}

void engine_warn(const char *format, ...)
{
    Text warning = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&warning, format, arguments);
    va_end(arguments);
    client_ask((Message){.kind = MESSAGE_WARN, .text = text_string(&warning)}, NULL);
    text_release(&warning);
}
