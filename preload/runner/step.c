#include "preload/runner/step.h"

#include "preload/base/keep_errno.h"
#include "preload/chaos/alarms.h"
#include "preload/chaos/chaos.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/runner/adapter.h"
#include "preload/runner/crash_handler.h"
#include "preload/runner/leaks.h"

#include <stdio.h>
#include <string.h>

/* The supervisor looks at deadlines this often of its own accord. */
#define UNNOTICED_LIMIT (200 * MILLISECOND)

/* A deadline that the supervisor has acted on stays marked until step_child_ended(). */
static void set_deadline(Progress *progress, Nanoseconds limit)
{
    Nanoseconds before = progress->deadline;
    if (before != DEADLINE_MISSED && (before != 0 || limit != 0))
        atomic_compare_exchange_strong(&progress->deadline, &before, limit > 0 ? clock_now() + limit : 0);
}

static void set_limit(Progress *progress, Nanoseconds limit)
{
    progress->limit = limit;
    set_deadline(progress, limit);
    if (limit > 0 && limit < UNNOTICED_LIMIT)
        shared_ring_doorbell(session.shared);
}

bool step_set_phase(uint32_t phase)
{
    KEEP_ERRNO;
    crash_handler_expect(0);
    if (!client_is_ours())
        return false;
    Progress *progress = &client_channel()->progress;
    progress->deadline = 0;
    progress->phase = phase;
    progress->test = 0;
    progress->code = 0;
    progress->crash_signal = 0;
    progress->last_message[0] = '\0';
    return true;
}

void step_begin(const PlanCase *owner, const PlanTest *test, Code fixture, const StepTerms *terms)
{
    KEEP_ERRNO;
    const StepTerms own = terms != NULL ? *terms : (StepTerms){0};
    crash_handler_expect(own.expected_signal);
    if (!client_is_ours())
        return;
    chaos_note_step(test != NULL ? test->id : NULL, own.in_child);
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
    /* A framework with terms of its own may also have fixtures that came after the plan. */
    progress->code = terms != NULL ? code_declare(fixture) : code_key(fixture);
    progress->in_child = own.in_child;
    if (own.in_child && deadlocks_are_sought(&session.settings))
        alarms_watch(true);
    progress->crash_signal = 0;
    set_limit(progress, own.limit > 0 && (limit == 0 || own.limit < limit) ? own.limit : limit);
}

void step_prepare_stack(void)
{
    chaos_before_step();
}

/* `code` has no other use while the test itself runs. */
static Key key_of_place(Code place)
{
    return place == STEP_FINISHED ? 1 : code_key(place);
}

static uint32_t phase_of_place(Code place)
{
    return place == NULL || place == STEP_FINISHED ? PHASE_TEST : PHASE_FIXTURE;
}

void step_child_enters(Code place)
{
    Progress *progress = &client_channel()->progress;
    if (place == STEP_FINISHED ? progress->phase != PHASE_TEST : progress->deadline == DEADLINE_MISSED)
        return;
    progress->phase = phase_of_place(place);
    progress->code = key_of_place(place);
    if (place != STEP_FINISHED)
        set_deadline(progress, progress->limit);
}

bool step_child_was_in(Code place)
{
    const Progress *progress = &client_channel()->progress;
    return progress->phase == phase_of_place(place) && progress->code == key_of_place(place);
}

void step_child_hangs(void)
{
    client_ask((Message){.kind = MESSAGE_STEP_HANGS}, NULL);
}

bool step_child_ended(TestOutcome *outcome)
{
    KEEP_ERRNO;
    if (!client_is_ours())
        return false;
    Progress *progress = &client_channel()->progress;
    if (atomic_exchange(&progress->deadline, 0) != DEADLINE_MISSED)
        return false;
    /* Answered once the supervisor has ended all that the step started. */
    Message answer;
    client_ask((Message){.kind = MESSAGE_STEP_TIMED_OUT}, &answer);
    static char message[128];
    snprintf(message, sizeof message, "%s", answer.kind == MESSAGE_OUTCOME ? answer.outcome.message : "");
    outcome->result = RESULT_TIMEOUT;
    outcome->message = message;
    return true;
}

void step_note_message(const char *words, bool fails_test)
{
    Channel *channel = client_channel();
    if (channel == NULL || channel->progress.phase == PHASE_OUTSIDE ||
        (channel->progress.failures > 0 && !fails_test))
        return;
    const size_t length = strnlen(words, LAST_MESSAGE_SIZE - 1);
    memcpy(channel->progress.last_message, words, length);
    channel->progress.last_message[length] = '\0';
    if (fails_test) {
        channel->progress.failures++;
        leaks_note_assertion();
    }
}

void step_withdraw_failures(uint32_t count)
{
    if (count == 0 || !client_is_ours())
        return;
    uint32_t *failures = &client_channel()->progress.failures;
    *failures -= count < *failures ? count : *failures;
}
