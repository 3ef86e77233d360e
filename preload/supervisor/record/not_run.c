#include "preload/supervisor/record/not_run.h"

#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"

struct Expected {
    const char *id;
    bool is_accounted_for;
    struct Expected *next;
};

static Expected *find(NotRun *not_run, Key test)
{
    return table_get(&not_run->tests, test, &session.arena);
}

void not_run_quarantine(NotRun *not_run, Key test, const char *id, const char *reason)
{
    Expected *expected = find(not_run, key_mix(test, key_of(id)));
    if (!expected->is_accounted_for)
        notice_quarantined(id, reason);
    expected->is_accounted_for = true;
}

void not_run_expect(NotRun *not_run, Key test, const char *id)
{
    Expected *expected = event_file_is_open() ? find(not_run, test) : NULL;
    if (expected == NULL || expected->id != NULL)
        return;
    expected->id = arena_string(&session.arena, id);
    *(not_run->last == NULL ? &not_run->first : &not_run->last->next) = expected;
    not_run->last = expected;
}

void not_run_strike(NotRun *not_run, Key test)
{
    if (event_file_is_open())
        find(not_run, test)->is_accounted_for = true;
}

void not_run_report(const NotRun *not_run)
{
    /* A shard with no attempt of its own leaves its tests to the others. */
    for (const Expected *test = not_run->first; test != NULL && session.settings.shard_count <= 1;
         test = test->next) {
        if (!test->is_accounted_for)
            event_test_not_run(test->id,
                               "a crash, a hang, a failed setup or the end of the run came before it");
    }
}
