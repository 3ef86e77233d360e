#include "preload/supervisor/record/results.h"

#include "preload/base/table.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/record/names.h"

#include <string.h>

static Table(TestRecord) tests;
static Table(UnitRecord) units;
static Table(const UnitRecord *) fixture_users;
static UnitRecord *first_unit;
static UnitRecord *last_unit;

void outcome_keep(KeptOutcome *kept, const TestOutcome *outcome)
{
    const char *message = outcome->message != NULL ? outcome->message : "";
    const char *file = outcome->file != NULL ? outcome->file : "";
    const size_t message_size = strlen(message) + 1;
    const size_t file_size = strlen(file) + 1;
    if (kept->capacity < message_size + file_size) {
        kept->capacity = 2 * (message_size + file_size);
        kept->storage = arena_alloc(&session.arena, kept->capacity, 1);
    }
    kept->outcome = *outcome;
    kept->outcome.message = memmove(kept->storage, message, message_size);
    kept->outcome.file = memmove(kept->storage + message_size, file, file_size);
}

static const char *source_file_of(const TestRecord *test)
{
    static bool has_warned;
    if (!config_needs_files(session.run.config) || test->code == 0)
        return NULL;
    const Place *place = names_locate(test->code);
    if (place->line == 0 && !has_warned) {
        console_warning("no file: pattern can match %s, which has no DWARF; build it with -g", test->id);
        has_warned = true;
    }
    return place->line > 0 ? place->file : NULL;
}

static RetryTerms resolve(const TestRecord *test, Settings *settings)
{
    Subject subject = {.program = session.run.name};
    if (test != NULL) {
        subject.id = test->id;
        subject.file = source_file_of(test);
    }
    /* The program has refused any contradiction already. */
    Text error = {0};
    config_resolve(session.run.config, &subject, settings, &error);
    text_release(&error);
    return (RetryTerms){settings_may_repeat(settings, &subject) ? settings->attempts : 0, settings->retry_on,
                        settings->retry_message, settings->reason, settings->flaky_fails};
}

TestRecord *results_add_test(Key key, const char *id, Key code)
{
    TestRecord *test = table_get(&tests, key, &session.arena);
    if (test->id == NULL) {
        test->id = arena_string(&session.arena, id);
        test->code = code;
        test->result = RESULT_SKIPPED;
        Settings settings;
        test->terms = resolve(test, &settings);
        test->has_timeout = settings.timeout > 0;
    }
    return test;
}

TestRecord *results_find_test(Key key)
{
    return table_find(&tests, key);
}

UnitRecord *results_add_unit(Key key, const char *name, Scope scope, const TestRecord *lead)
{
    UnitRecord *unit = table_get(&units, key, &session.arena);
    if (unit->name != NULL)
        return unit;
    unit->name = arena_string(&session.arena, name);
    unit->terms = resolve(lead, &unit->settings);
    unit->settings.scope = scope;
    *(last_unit == NULL ? &first_unit : &last_unit->next) = unit;
    last_unit = unit;
    return unit;
}

UnitRecord *results_find_unit(Key key)
{
    return table_find(&units, key);
}

const UnitRecord *results_first_unit(void)
{
    return first_unit;
}

void unit_add_test(UnitRecord *unit, TestRecord *test)
{
    if (test->unit != NULL)
        return;
    test->unit = unit;
    test->index = unit->test_count;
    unit->tests = arena_grow(&session.arena, unit->tests, unit->test_count, sizeof(TestRecord *));
    unit->tests[unit->test_count++] = test;
}

void unit_add_fixture(UnitRecord *unit, Key code)
{
    const UnitRecord **user = table_get(&fixture_users, code, &session.arena);
    if (*user == unit)
        return;
    *user = unit;
    unit->fixtures = arena_grow(&session.arena, unit->fixtures, unit->fixture_count, sizeof(Key));
    unit->fixtures[unit->fixture_count++] = code;
}

void unit_limit_to_one_attempt(UnitRecord *unit)
{
    settings_limit_to_attempt(&unit->settings, session.whole_run != 0 ? session.whole_run : 1);
}
