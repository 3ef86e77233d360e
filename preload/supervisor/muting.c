#include "preload/supervisor/muting.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/outside_state.h"

/* A hang must not hold up the build either. */
#define LIMIT_WITHOUT_TIMEOUT (20 * SECOND)
enum { SHARE_OF_DRIVERS_TIME = 3 };

/* 0 for none. */
static Nanoseconds time_limit(const Supervisor *supervisor, Nanoseconds timeout)
{
    if (supervisor->scheduler->terms.isolation == ISOLATION_NONE)
        return 0;
    const Nanoseconds limit = timeout > 0 ? timeout : LIMIT_WITHOUT_TIMEOUT;
    const Nanoseconds share =
        (driver_limit_warning_time(&session.driver) - clock_now()) / SHARE_OF_DRIVERS_TIME;
    return share > 0 && share < limit ? share : limit;
}

static bool may_run_now(const Supervisor *supervisor, const Worker *worker, const TestRecord *test)
{
    /* Only the first attempt of a hunt runs alone, and its whole runs come after that. */
    const bool is_alone =
        !scheduler_is_hunting(supervisor->scheduler) || tally_attempts(&supervisor->run.unit->tally) == 0;
    return test->runs == 0 && worker->record.is_open && !worker->record.is_suspended && is_alone &&
           !worker_is_fast_forwarding(worker) && session.whole_run == 0;
}

void muting_answer(Supervisor *supervisor, Worker *worker, const TestMessage *message)
{
    TestRecord *test = results_find_test(&supervisor->results, message->key);
    if (test == NULL || supervisor->run.unit == NULL)
        return;
    test->is_muted = true;
    test->terms.attempts = 0;
    if (!may_run_now(supervisor, worker, test)) {
        supervisor->driver.has_seen_muted_skip |= test->passes == 0;
        return;
    }
    test->terms.reason = arena_string(&session.arena, message->reason);
    not_run_strike(&supervisor->not_run, message->key);
    event_test_muted(test->id, test->terms.reason);
    worker->record.muted_test = test;
    worker->muted_limit = time_limit(supervisor, message->timeout);
    worker->muted_since = clock_now();
    worker_answer(worker, NULL, &(Message){.kind = MESSAGE_YES});
}

bool muting_suspend(Supervisor *supervisor, Worker *worker)
{
    AttemptRecord *record = &worker->record;
    const char *id = record->muted_test->id;
    const char *why_not =
        record->why_not_resumed != NULL ? record->why_not_resumed : why_no_start(supervisor, record->unit);
    if (why_not != NULL) {
        console_say(TONE_BAD, "%s fails the run although it is muted, because %s cannot go on without it: %s",
                    id, record->unit->name, why_not);
        record_count_muted_failure(record, arena_string(&session.arena, why_not));
        return false;
    }
    if (record->unit->tests.count > 1)
        console_say(TONE_PLAIN, "starting %s again without %s", record->unit->name, id);
    record_suspend(record);
    return true;
}
