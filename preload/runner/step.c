#include "preload/runner/step.h"

#include "preload/base/keep_errno.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

#include <stdio.h>
#include <string.h>

/* The supervisor looks at deadlines this often of its own accord. */
#define UNNOTICED_LIMIT (200 * MILLISECOND)

enum { FINISHED = 1 };

/* A deadline that the supervisor has acted on stays marked until step_end(). */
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

void step_begin(const PlanCase *owner, const PlanTest *test, Code fixture, bool in_child)
{
    KEEP_ERRNO;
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
    set_limit(progress, limit);
}

void step_shorten(Nanoseconds limit)
{
    KEEP_ERRNO;
    Progress *progress = &client_channel()->progress;
    if (client_is_ours() && limit > 0 && (progress->limit == 0 || limit < progress->limit))
        set_limit(progress, limit);
}

void step_begin_in_child(Code fixture)
{
    Progress *progress = &client_channel()->progress;
    if (progress->deadline == DEADLINE_MISSED)
        return;
    progress->phase = fixture != NULL ? PHASE_FIXTURE : PHASE_TEST;
    progress->code = code_key(fixture);
    set_deadline(progress, progress->limit);
}

bool step_was_in(Code fixture)
{
    const Progress *progress = &client_channel()->progress;
    return progress->phase == PHASE_FIXTURE && progress->code == code_key(fixture);
}

/* `code` has no other use while the test itself runs. */
void step_finish_in_child(void)
{
    Progress *progress = &client_channel()->progress;
    if (progress->phase == PHASE_TEST)
        progress->code = FINISHED;
}

bool step_has_finished(void)
{
    const Progress *progress = &client_channel()->progress;
    return progress->phase == PHASE_TEST && progress->code == FINISHED;
}

bool step_end(TestOutcome *outcome)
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
    snprintf(message, sizeof message, "%s", answer.text != NULL ? answer.text : "");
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
    if (fails_test)
        channel->progress.failures++;
}

void step_withdraw_failures(uint32_t count)
{
    if (count == 0 || !client_is_ours())
        return;
    uint32_t *failures = &client_channel()->progress.failures;
    *failures -= count < *failures ? count : *failures;
}
