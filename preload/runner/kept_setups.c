#include "preload/runner/kept_setups.h"

#include "preload/base/table.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

enum { MOST_NAMES_LISTED = 40 };

/* From the least telling to the most. */
typedef enum Use {
    USE_NONE,
    USE_TEARDOWN,
    USE_INNER,
    USE_OUTER,
    USE_BEHIND_ANOTHER,
    USE_NEW_START,
    USE_UNSUPPORTED,
    USE_KEPT
} Use;

static Table(Subject) places;
static Table(Use) uses;
static Table(char) listed;
static Text candidates;

static Subject subject_of(Code fixture)
{
    Subject *subject = table_get(&places, code_key(fixture), &session.arena);
    if (subject->id == NULL) {
        const Place place = code_locate(fixture);
        subject->id = arena_string(&session.arena, place.name);
        subject->file = place.line > 0 ? arena_string(&session.arena, place.file) : NULL;
    }
    return *subject;
}

static bool restarts_program(const PlanTest *test)
{
    return test->isolation == ISOLATION_EXEC || session.settings.scope == SCOPE_PROCESS;
}

static bool can_keep(const PlanSuite *suite, const PlanUnit *unit)
{
    return (suite->framework->capabilities &
            (unit->test != NULL ? CAN_KEEP_TEST_SETUPS : CAN_KEEP_SUITE_SETUPS)) != 0;
}

size_t kept_setups(const PlanSuite *suite, const PlanUnit *unit)
{
    const PlanFixtures *fixtures = unit->test != NULL ? &unit->test->fixtures : &unit->cases->fixtures;
    const PlanTest *lead = unit->lead;
    if (lead == NULL || lead->skip_fixtures == NULL || restarts_program(lead) || !can_keep(suite, unit))
        return 0;
    size_t kept = 0;
    for (; kept < fixtures->setup_count; kept++) {
        const Subject subject = subject_of(fixtures->setups[kept]);
        if (!pattern_list_matches(lead->skip_fixtures, &subject))
            break;
    }
    return kept;
}

static void note_use(const PatternList *patterns, Code fixture, Use use)
{
    const Subject subject = subject_of(fixture);
    for (size_t i = 0; i < pattern_list_count(patterns); i++) {
        Use *best = table_get(&uses, key_of(pattern_source(patterns, i)), &session.arena);
        if (use > *best && pattern_matches(patterns, i, &subject))
            *best = use;
    }
}

static void list_candidate(Code setup)
{
    if (table_count(&listed) >= MOST_NAMES_LISTED || table_find(&listed, code_key(setup)) != NULL)
        return;
    table_get(&listed, code_key(setup), &session.arena);
    text_printf(&candidates, "%s%s", candidates.length > 0 ? ", " : "", subject_of(setup).id);
}

/* `unit` is NULL unless these are its outermost fixtures. */
static void note_fixtures(const PlanSuite *suite, const PlanTest *test, const PlanFixtures *fixtures,
                          const PlanUnit *unit, Use otherwise)
{
    for (size_t i = 0; i < fixtures->teardown_count; i++)
        note_use(test->skip_fixtures, fixtures->teardowns[i], USE_TEARDOWN);
    for (size_t i = 0; i < fixtures->setup_count; i++) {
        Use use = otherwise;
        if (unit != NULL && !can_keep(suite, unit)) {
            use = USE_UNSUPPORTED;
        } else if (unit != NULL) {
            list_candidate(fixtures->setups[i]);
            use = i < unit->kept_setups    ? USE_KEPT
                  : restarts_program(test) ? USE_NEW_START
                                           : USE_BEHIND_ANOTHER;
        }
        note_use(test->skip_fixtures, fixtures->setups[i], use);
    }
}

static const char *reason_for(Use use)
{
    switch (use) {
    case USE_TEARDOWN:
        return "it names a teardown; name the setup that goes with it";
    case USE_INNER:
        return "it names a test fixture, which is not outermost at this scope (it is with REPEAT_SCOPE=test)";
    case USE_OUTER:
        return "it names a suite or case fixture, which already runs once at test scope";
    case USE_BEHIND_ANOTHER:
        return "a setup that is not skipped runs before it";
    case USE_NEW_START:
        return "with REPEAT_ISOLATION=exec or REPEAT_SCOPE=process every attempt runs the program afresh";
    case USE_UNSUPPORTED:
        return "in this framework it cannot run apart from what follows it";
    default:
        return "no fixture matches it";
    }
}

static void leave_notes(const PatternList *patterns)
{
    Text note = {0};
    for (size_t i = 0; i < pattern_list_count(patterns); i++) {
        const char *source = pattern_source(patterns, i);
        const Use *use = table_get(&uses, key_of(source), &session.arena);
        text_truncate(&note, 0);
        text_printf(&note, "REPEAT_SKIP_FIXTURES: '%s' skipped nothing: %s. Setups that can be skipped: %s",
                    source, reason_for(*use), candidates.length > 0 ? text_string(&candidates) : "none");
        client_post((Message){.kind = MESSAGE_NOTE,
                              .note = {.key = key_mix(key_of(source), USE_KEPT),
                                       .warning = *use == USE_KEPT ? NULL : text_string(&note)}});
    }
    text_release(&note);
}

void kept_setups_explain(const PlanSuite *suite)
{
    const PatternList *unexplained = NULL;
    for (const PlanCase *owner = suite->cases; owner < suite->cases + suite->case_count; owner++) {
        for (const PlanTest *test = owner->tests; test < owner->tests + owner->test_count; test++) {
            if (test->skip_fixtures == NULL)
                continue;
            if (unexplained != NULL && unexplained != test->skip_fixtures)
                leave_notes(unexplained);
            unexplained = test->skip_fixtures;
            note_fixtures(suite, test, &owner->fixtures, owner->unit, USE_OUTER);
            note_fixtures(suite, test, &test->fixtures, test->unit, USE_INNER);
        }
    }
    if (unexplained != NULL)
        leave_notes(unexplained);
}
