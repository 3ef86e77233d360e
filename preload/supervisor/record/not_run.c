#include "preload/supervisor/record/not_run.h"

#include "preload/base/table.h"
#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"

typedef struct Expected {
    const char *id;
    bool is_accounted_for;
    struct Expected *next;
} Expected;

static Table(Expected) tests;
static Expected *first;
static Expected **end_of_list = &first;

static Expected *find(Key test)
{
    return table_get(&tests, test, &session.arena);
}

void not_run_quarantine(Key test, const char *id, const char *reason)
{
    Expected *expected = find(key_mix(test, key_of(id)));
    if (!expected->is_accounted_for)
        notice_quarantined(id, reason);
    expected->is_accounted_for = true;
}

void not_run_expect(Key test, const char *id)
{
    Expected *expected = event_file_is_open() ? find(test) : NULL;
    if (expected == NULL || expected->id != NULL)
        return;
    expected->id = arena_string(&session.arena, id);
    *end_of_list = expected;
    end_of_list = &expected->next;
}

void not_run_strike(Key test)
{
    if (event_file_is_open())
        find(test)->is_accounted_for = true;
}

void not_run_report(void)
{
    /* A shard with no attempt of its own leaves its tests to the others. */
    for (const Expected *test = first; test != NULL && session.settings.shard_count <= 1; test = test->next) {
        if (!test->is_accounted_for)
            event_test_not_run(test->id,
                               "a crash, a hang, a failed setup or the end of the run came before it");
    }
}
