#include "preload/supervisor/record/results.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"

#include <string.h>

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

static const char *source_file_of(Results *results, const TestRecord *test)
{
    if (!config_needs_files(session.run.config) || test->code == 0)
        return NULL;
    const Place *place = names_locate(&results->names, test->code);
    if (place->line == 0 && !results->has_warned_of_dwarf) {
        console_warning("no file: pattern can match %s, which has no DWARF; build it with -g", test->id);
        results->has_warned_of_dwarf = true;
    }
    return place->line > 0 ? place->file : NULL;
}

static RetryTerms resolve(Results *results, const TestRecord *test, Settings *settings)
{
    Subject subject = {.program = session.run.name};
    if (test != NULL) {
        subject.id = test->id;
        subject.file = source_file_of(results, test);
    }
    /* The program has refused any contradiction already. */
    Text error = {0};
    config_resolve(session.run.config, &subject, settings, &error);
    text_release(&error);
    return (RetryTerms){settings_may_repeat(settings, &subject) ? settings->attempts : 0, settings->retry_on,
                        settings->retry_message, settings->reason, settings->flaky_fails};
}

TestRecord *results_add_test(Results *results, Key key, const char *id, Key code)
{
    TestRecord *test = table_get(&results->tests, key, &session.arena);
    if (test->id == NULL) {
        test->id = arena_string(&session.arena, id);
        test->code = code;
        test->result = RESULT_SKIPPED;
        Settings settings;
        test->terms = resolve(results, test, &settings);
        test->has_timeout = settings.timeout > 0;
    }
    return test;
}

TestRecord *results_find_test(Results *results, Key key)
{
    return table_find(&results->tests, key);
}

UnitRecord *results_add_unit(Results *results, Key key, const char *name, Scope scope, const TestRecord *lead)
{
    UnitRecord *unit = table_get(&results->units, key, &session.arena);
    if (unit->name != NULL)
        return unit;
    unit->name = arena_string(&session.arena, name);
    unit->terms = resolve(results, lead, &unit->settings);
    unit->settings.scope = scope;
    *(results->last_unit == NULL ? &results->first_unit : &results->last_unit->next) = unit;
    results->last_unit = unit;
    return unit;
}

UnitRecord *results_find_unit(Results *results, Key key)
{
    return table_find(&results->units, key);
}

void unit_add_test(UnitRecord *unit, TestRecord *test)
{
    if (test->unit != NULL)
        return;
    test->unit = unit;
    test->index = unit->tests.count;
    vector_add_in(&session.arena, &unit->tests, test);
}

void unit_add_fixture(Results *results, UnitRecord *unit, Key code)
{
    const UnitRecord **user = table_get(&results->fixture_users, code, &session.arena);
    if (*user == unit)
        return;
    *user = unit;
    vector_add_in(&session.arena, &unit->fixtures, code);
}

void unit_limit_to_one_attempt(UnitRecord *unit)
{
    settings_limit_to_attempt(&unit->settings, session.whole_run != 0 ? session.whole_run : 1);
}
