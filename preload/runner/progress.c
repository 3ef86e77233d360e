/* Tells the supervisor what is running and how each test and fixture ended. */
#include "preload/runner/attempt.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

#include <stdio.h>
#include <string.h>

/* The supervisor looks at deadlines this often of its own accord. */
#define UNNOTICED_LIMIT (200 * MILLISECOND)

/* A deadline that the supervisor has acted on stays marked until engine_step_end(). */
static void set_deadline(Step *step, Nanoseconds limit)
{
    Nanoseconds before = step->deadline;
    if (before != DEADLINE_MISSED && (before != 0 || limit != 0))
        atomic_compare_exchange_strong(&step->deadline, &before, limit > 0 ? clock_now() + limit : 0);
}

bool step_set_role(uint32_t role)
{
    if (!link_is_ours())
        return false;
    Step *step = &link_lane()->step;
    step->deadline = 0;
    step->role = role;
    step->test = 0;
    step->code = 0;
    step->last_words[0] = '\0';
    return true;
}

void engine_step(const PlanCase *owner, const PlanTest *test, Code fixture, bool in_child)
{
    if (!link_is_ours())
        return;
    Step *step = &link_lane()->step;
    const Nanoseconds limit = test != NULL ? test->timeout : owner->timeout;
    if (step->deadline != 0)
        step->deadline = 0;
    if (test == NULL)
        link_post_as_speaker((Message){.kind = MESSAGE_OWNER, .text = owner->id});
    if (test == NULL || step->test != test->key) {
        step->started = clock_now();
        step->last_words[0] = '\0';
    }
    step->role = fixture != NULL ? ROLE_FIXTURE : ROLE_TEST;
    step->test = test != NULL ? test->key : 0;
    step->code = code_key(fixture);
    step->in_child = in_child;
    step->limit = limit;
    set_deadline(step, limit);
    if (limit > 0 && limit < UNNOTICED_LIMIT)
        shared_ring_bell(session.shared);
}

void engine_child_step(Code fixture)
{
    Step *step = &link_lane()->step;
    if (step->deadline == DEADLINE_MISSED)
        return;
    step->role = fixture != NULL ? ROLE_FIXTURE : ROLE_TEST;
    step->code = code_key(fixture);
    set_deadline(step, step->limit);
}

bool engine_step_was_in(Code fixture)
{
    const Step *step = &link_lane()->step;
    return step->role == ROLE_FIXTURE && step->code == code_key(fixture);
}

bool engine_step_end(Finding *finding)
{
    if (!link_is_ours())
        return false;
    Step *step = &link_lane()->step;
    if (atomic_exchange(&step->deadline, 0) != DEADLINE_MISSED)
        return false;
    /* Answered once the supervisor has ended all that the step started. */
    Message answer;
    link_ask((Message){.kind = MESSAGE_STEP_TIMED_OUT}, &answer);
    static char message[128];
    snprintf(message, sizeof message, "%s", answer.text != NULL ? answer.text : "");
    finding->result = RESULT_TIMEOUT;
    finding->message = message;
    return true;
}

void engine_last_words(const char *words, bool fails_test)
{
    Lane *lane = link_lane();
    if (lane == NULL || lane->step.role == ROLE_OUTSIDE || (lane->step.is_failing && !fails_test))
        return;
    const size_t length = strnlen(words, LAST_WORDS_SIZE - 1);
    memcpy(lane->step.last_words, words, length);
    lane->step.last_words[length] = '\0';
    if (fails_test)
        lane->step.is_failing = true;
}

static bool reports_progress(void)
{
    return attempt.order.action == ACTION_ATTEMPT || attempt.order.action == ACTION_GO_ON;
}

/* Waiting keeps our lines in order with the program's, and lets the supervisor attribute its output. */
static void send(Message message, bool is_speaker)
{
    const bool is_bad = result_is_bad(message.result);
    if (is_bad && (message.flags & FLAG_UNCOUNTED) == 0)
        attempt.has_failed = true;
    if (!reports_progress())
        return;
    if (is_bad || attempt.order.syncs_tests) {
        fflush(stdout);
        link_ask(message, NULL);
    } else if (is_speaker) {
        link_post_as_speaker(message);
    }
}

void engine_test_started(const PlanTest *test)
{
    send((Message){.kind = MESSAGE_TEST_STARTED, .subject = test->key}, link_is_ours());
}

static void add_sanitizer_report(Finding *actual)
{
    static char report[LAST_WORDS_SIZE];
    Step *step = &link_lane()->step;
    const bool failed = step->is_failing;
    step->is_failing = false;
    const bool explains = actual->result == RESULT_ERROR && step->in_child && step->last_words[0] != '\0';
    if (!explains && (!failed || result_is_bad(actual->result)))
        return;
    memcpy(report, step->last_words, sizeof report - 1);
    actual->result = RESULT_ERROR;
    actual->message = report;
}

bool engine_settle(const PlanTest *test, Finding *actual, Finding *shown)
{
    if (!link_is_ours())
        return false;
    const bool was_bad = result_is_bad(actual->result);
    add_sanitizer_report(actual);
    *shown = *actual;
    if (reports_progress() && (result_is_bad(actual->result) || !attempt.order.recalls))
        return !was_bad && result_is_bad(actual->result);
    Message answer;
    link_ask((Message){.kind = MESSAGE_RECALL, .subject = test->key, .result = (uint16_t)actual->result},
             &answer);
    if ((answer.flags & FLAG_YES) == 0)
        return false;
    *shown = message_finding(&answer);
    return true;
}

void engine_test_ended(const PlanTest *test, const Finding *actual, Code fixture)
{
    const bool is_speaker = step_set_role(ROLE_FRAMEWORK);
    Message message = finding_message(MESSAGE_TEST_ENDED, actual);
    message.subject = test->key;
    message.code = code_key(fixture);
    send(message, is_speaker);
}

void engine_test_unreached(const PlanTest *test)
{
    const bool is_speaker = step_set_role(ROLE_FRAMEWORK);
    send((Message){.kind = MESSAGE_TEST_ENDED,
                   .flags = FLAG_UNREACHED,
                   .subject = test->key,
                   .result = RESULT_SKIPPED},
         is_speaker);
}

void engine_fixture_failed(const PlanCase *owner, Code fixture, const Finding *finding, bool counted)
{
    const bool is_speaker = step_set_role(ROLE_FRAMEWORK);
    link_post((Message){.kind = MESSAGE_OWNER, .text = owner->id});
    Message message = finding_message(MESSAGE_FIXTURE_FAILED, finding);
    message.code = code_key(fixture);
    message.flags = counted ? 0 : FLAG_UNCOUNTED;
    send(message, is_speaker);
}

void engine_will_create(const char *path)
{
    link_ask((Message){.kind = MESSAGE_REPORT_FILE, .file = path}, NULL);
}

void engine_warn(const char *format, ...)
{
    Text warning = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&warning, format, arguments);
    va_end(arguments);
    link_ask((Message){.kind = MESSAGE_WARN, .text = text_string(&warning)}, NULL);
    text_release(&warning);
}
