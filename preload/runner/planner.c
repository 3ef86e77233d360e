#include "preload/runner/adapter.h"

#include "preload/base/keep_errno.h"
#include "preload/base/table.h"
#include "preload/events/console.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/runner/kept_setups.h"
#include "preload/runner/selection.h"

#include <inttypes.h>

typedef Table(uint64_t) NameUses;

static NameUses test_uses;
static NameUses unit_uses;

/* Adds `#2` and so on to the second and later uses of the name. */
static const char *make_unique(Text *name, NameUses *uses, Arena *arena)
{
    uint64_t *count = table_get(uses, key_of(text_string(name)), &session.arena);
    if (++*count == 1)
        return arena_string(arena, text_string(name));
    text_printf(name, "#%" PRIu64, *count);
    return make_unique(name, uses, arena);
}

static void declare_fixtures(const PlanFixtures *fixtures)
{
    for (size_t i = 0; i < fixtures->setup_count; i++)
        code_declare(fixtures->setups[i]);
    for (size_t i = 0; i < fixtures->teardown_count; i++)
        code_declare(fixtures->teardowns[i]);
}

/* All at once, so that one DWARF lookup serves the suite. */
static void declare_functions(const PlanSuite *suite)
{
    for (const PlanCase *owner = suite->cases; owner < suite->cases + suite->case_count; owner++) {
        declare_fixtures(&owner->fixtures);
        for (size_t i = 0; i < owner->test_count; i++) {
            code_declare(owner->tests[i].function);
            declare_fixtures(&owner->tests[i].fixtures);
        }
    }
}

/* The scope that the framework's adapter can serve. */
static Scope possible_scope(const Framework *framework, const PlanTest *test, const Settings *settings)
{
    static bool has_said;
    const bool is_process_scope = session.settings.scope == SCOPE_PROCESS;
    const Scope scope = is_process_scope || settings->scope == SCOPE_PROCESS ? SCOPE_SUITE : settings->scope;
    if (scope == SCOPE_TEST)
        return scope;
    if ((framework->capabilities & CAN_REPEAT_SUITES) == 0) {
        if (settings->shuffle)
            runner_warn("REPEAT_SHUFFLE has no effect: %s makes its tests known only as they run",
                        framework->name);
        if (!has_said && settings->verbose && !is_process_scope)
            console_say(TONE_PLAIN, "%s makes its tests known only as they run, so the scope is test",
                        framework->name);
        has_said = true;
        return SCOPE_TEST;
    }
    if ((framework->capabilities & CAN_REPEAT_SUITES_IN_PLACE) == 0 && test->isolation == ISOLATION_NONE &&
        !is_process_scope) {
        runner_warn(
            "%s cannot run a suite twice in one process, so with REPEAT_ISOLATION=none the scope is test",
            framework->name);
        return SCOPE_TEST;
    }
    return scope;
}

/* A quarantine is named on stderr. Waiting keeps that line from landing inside one of the framework's. */
static void report_quarantine(const PlanTest *test, const char *reason)
{
    client_ask((Message){MESSAGE_QUARANTINED, .test = {.key = test->key, .id = test->id, .reason = reason}},
               NULL);
}

/* False when the test is left out. */
static bool apply_settings(const Framework *framework, PlanTest *test, Text *scratch)
{
    Subject subject = {.program = session.run.name, .id = test->id, .file = test->file};
    if (config_needs_files(session.run.config) && test->file == NULL && test->function != NULL) {
        subject.file = code_locate(test->function).file;
        if (subject.file[0] == '\0')
            subject.file = NULL;
    }
    Settings settings;
    text_truncate(scratch, 0);
    if (!config_resolve(session.run.config, &subject, &settings, scratch))
        client_ask((Message){.kind = MESSAGE_REFUSE, .text = text_string(scratch)}, NULL);

    const bool is_selected = settings_may_run(&settings, &subject);
    const bool is_process_scope = session.settings.scope == SCOPE_PROCESS;
    test->attempts = settings_may_repeat(&settings, &subject) ? settings.attempts : 0;
    test->must_always_pass = test->attempts > 0 && settings.criteria == CRITERIA_EVERY;
    test->isolation = session.supervisor == 0 ? ISOLATION_NONE : settings.isolation;
    test->scope = possible_scope(framework, test, &settings);
    test->timeout = is_process_scope ? 0 : settings.timeout;
    test->skip_fixtures = settings.skip_fixtures;
    /* A driver that expects a failure must get it. */
    if (settings.quarantine == QUARANTINE_MUTES && !session.driver.expects_failure) {
        test->why_muted = settings.reason;
        test->attempts = 0;
        test->must_always_pass = false;
        test->timeout = settings.timeout;
        test->skip_fixtures = NULL;
    }
    const bool is_left_out = settings.quarantine == QUARANTINE_LEAVES_OUT;
    if (settings.only != NULL)
        selection_note(settings.only, &subject, is_selected);
    if (is_selected && is_left_out)
        report_quarantine(test, settings.reason);
    return is_selected && !is_left_out;
}

/* False when nothing of the case is left to run. */
static bool plan_case(PlanSuite *suite, PlanCase *owner, Text *name)
{
    text_truncate(name, 0);
    text_add(name, suite->name);
    if (owner->name != NULL)
        text_printf(name, "/%s", owner->name);
    owner->id = arena_string(&suite->arena, text_string(name));
    owner->timeout = session.settings.scope == SCOPE_PROCESS ? 0 : session.settings.timeout;

    const size_t listed = owner->test_count;
    owner->test_count = 0;
    bool has_limit_of_test = false;
    for (size_t i = 0; i < listed; i++) {
        PlanTest *test = &owner->tests[i];
        text_truncate(name, 0);
        text_add(name, owner->id);
        if (test->name != NULL)
            text_printf(name, "/%s", test->name);
        if (test->is_loop)
            text_printf(name, "[%d]", test->loop_index);
        test->id = make_unique(name, &test_uses, &suite->arena);
        test->key = key_of(test->id);
        if (!apply_settings(suite->framework, test, name))
            continue;
        if (session.wants_output)
            client_post((Message){MESSAGE_NOT_RUN_YET, .test = {.key = test->key, .id = test->id}});
        /* The case's fixtures get the most patient limit among its tests. */
        if (test->why_muted == NULL &&
            (!has_limit_of_test ||
             (owner->timeout != 0 && (test->timeout == 0 || test->timeout > owner->timeout))))
            owner->timeout = test->timeout;
        has_limit_of_test |= test->why_muted == NULL;
        owner->tests[owner->test_count++] = *test;
    }
    return owner->test_count > 0 || (listed == 0 && session.settings.only == NULL);
}

static Scope narrowest_scope(const PlanCase *owner)
{
    Scope scope = SCOPE_SUITE;
    for (size_t i = 0; i < owner->test_count; i++) {
        if (owner->tests[i].scope > scope)
            scope = owner->tests[i].scope;
    }
    return scope == SCOPE_CASE && owner->name == NULL ? SCOPE_SUITE : scope;
}

/* EVERY comes first: a neighbour's retries must not turn its failure green. */
static bool asks_more(const PlanTest *test, const PlanTest *other)
{
    return test->must_always_pass != other->must_always_pass ? test->must_always_pass
                                                             : test->attempts > other->attempts;
}

static const PlanTest *find_lead(const PlanCase *cases, size_t count)
{
    const PlanTest *lead = NULL;
    for (const PlanCase *owner = cases; owner < cases + count; owner++) {
        for (size_t i = 0; i < owner->test_count; i++) {
            if (lead == NULL || asks_more(&owner->tests[i], lead))
                lead = &owner->tests[i];
        }
    }
    return lead;
}

static PlanUnit *add_unit(PlanSuite *suite, PlanUnit draft, Text *name)
{
    PlanUnit *unit = arena_alloc(&suite->arena, 1, sizeof *unit);
    *unit = draft;
    text_truncate(name, 0);
    text_add(name, draft.name);
    if (draft.test == NULL)
        unit->name = make_unique(name, &unit_uses, &suite->arena);
    unit->key = key_mix(key_of(unit->name), draft.test != NULL);
    unit->lead = unit->test != NULL ? unit->test : find_lead(unit->cases, unit->case_count);
    unit->in_place =
        (unit->lead != NULL ? unit->lead->isolation : session.settings.isolation) == ISOLATION_NONE;
    if (unit->case_count == 1)
        unit->kept_setups = kept_setups(suite, unit);
    return unit;
}

/* A setup can run once only if nothing of the unit comes before it, so such a suite is split into its cases.
 */
static bool stays_whole(const PlanSuite *suite)
{
    for (PlanCase *owner = suite->cases; owner < suite->cases + suite->case_count; owner++) {
        if (narrowest_scope(owner) != SCOPE_SUITE)
            return false;
        if (suite->case_count > 1 &&
            kept_setups(suite, &(PlanUnit){.cases = owner, .lead = find_lead(owner, 1)}) > 0)
            return false;
    }
    return true;
}

static void make_units(PlanSuite *suite, Text *name)
{
    PlanUnit *whole = NULL;
    if (suite->case_count > 0 && stays_whole(suite))
        whole = add_unit(suite,
                         (PlanUnit){.name = suite->name,
                                    .scope = SCOPE_SUITE,
                                    .cases = suite->cases,
                                    .case_count = suite->case_count},
                         name);
    for (PlanCase *owner = suite->cases; owner < suite->cases + suite->case_count; owner++) {
        PlanUnit draft = {.name = owner->id, .scope = SCOPE_CASE, .cases = owner, .case_count = 1};
        if (whole != NULL || narrowest_scope(owner) != SCOPE_TEST) {
            owner->unit = whole != NULL ? whole : add_unit(suite, draft, name);
            continue;
        }
        draft.scope = SCOPE_TEST;
        for (PlanTest *test = owner->tests; test < owner->tests + owner->test_count; test++) {
            draft.name = test->id;
            draft.test = test;
            test->unit = add_unit(suite, draft, name);
        }
    }
}

void plan_suite(PlanSuite *suite, const Framework *framework)
{
    KEEP_ERRNO;
    suite->framework = framework;
    Text name = {0};
    declare_functions(suite);
    const size_t listed = suite->case_count;
    suite->case_count = 0;
    for (size_t i = 0; i < listed; i++) {
        if (plan_case(suite, &suite->cases[i], &name))
            suite->cases[suite->case_count++] = suite->cases[i];
    }
    make_units(suite, &name);
    kept_setups_explain(suite);
    text_release(&name);
    arena_seal(&suite->arena);
}

bool plan_selects(const Framework *framework, const char *suite, PlanTest test)
{
    KEEP_ERRNO;
    Text id = {0};
    Text scratch = {0};
    text_printf(&id, "%s/%s", suite, test.name);
    test.id = text_string(&id);
    test.key = key_of(test.id);
    const bool is_selected = apply_settings(framework, &test, &scratch);
    if (is_selected && session.wants_output)
        client_post((Message){MESSAGE_NOT_RUN_YET, .test = {.key = test.key, .id = test.id}});
    text_release(&id);
    text_release(&scratch);
    return is_selected;
}
