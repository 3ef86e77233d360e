/* One call of the real runner, and the wrappers of the group's fixtures. */
#include "preload/adapters/cmocka/pass.h"

/* The group, a test whose setup is kept, and that test alone. */
enum { DEEPEST_PASS = 3 };

Pass *current_pass;

/* Off the stack, which may be a thread's small one. */
static Pass passes[DEEPEST_PASS];

static Pass *open_pass(Group *group, const PlanTest **order, CMUnitTest *entries, size_t count)
{
    Pass *pass = current_pass == NULL ? passes : current_pass + 1;
    pass->group = group;
    pass->outer = current_pass;
    pass->order = order;
    pass->entries = entries;
    pass->count = count;
    pass->flags = (PassFlags){0};
    pass->running.test = NULL;
    current_pass = pass;
    return pass;
}

static void arrange_group(Pass *pass)
{
    for (size_t i = 0; i < pass->count; i++)
        pass->order[i] = &pass->group->owner->tests[i];
    if (pass->group->owner->unit != NULL)
        engine_shuffle(pass->order, pass->count, sizeof(const PlanTest *));
    for (size_t i = 0; i < pass->count; i++)
        pass->entries[i] = wrap_test(pass, pass->order[i]);
}

static int on_group_setup(void **state)
{
    Pass *pass = current_pass;
    Group *group = pass->group;
    const PlanUnit *unit = group->open_unit;
    message_clear();
    pass->flags.setup_has_failed = true;
    step_begin(group->owner, NULL, (Code)group->setup, false);
    const int status = group->setup(state);
    pass->flags.setup_has_failed = status != 0;
    if (status != 0 || unit == NULL || unit->kept_setups == 0 || !engine_unit_checkpoint())
        return status;

    pass->flags.keeps_setup = true;
    /* CMocka reads each entry only when it comes to it. */
    arrange_group(pass);
    if (unit->in_place) {
        pass_delegate(pass, NULL, state, false);
        pass->flags.only_shows = true;
    }
    return 0;
}

static void report_group_fixture(const Pass *pass, FixtureFunction fixture, const char *fallback,
                                 bool counted)
{
    static Verbatim failure;
    const bool has_message = !message_is_empty();
    message_take(&failure, RESULT_ERROR);
    if (!has_message)
        failure.outcome.message = fallback;
    progress_fixture_failed(pass->group->owner, (Code)fixture, &failure.outcome, counted);
}

static void fail_setup(Pass *pass)
{
    Group *group = pass->group;
    pass->flags.has_seen_failure = true;
    report_group_fixture(pass, group->setup, "Group setup failed", true);
    group->miscount += engine_is_fast_forwarding();
    for (size_t i = 0; group->open_unit != NULL && i < pass->count; i++) {
        TestOutcome recorded;
        if (engine_is_fast_forwarding() &&
            progress_resolve_result(pass->order[i], &(TestOutcome){.result = RESULT_SKIPPED}, &recorded))
            group->miscount -= result_is_bad(recorded.result);
        progress_test_unreached(pass->order[i]);
    }
}

static int on_group_teardown(void **state)
{
    Pass *pass = current_pass;
    Group *group = pass->group;
    finish_test(pass);
    if (pass->flags.setup_has_failed || (pass->count > 0 && !pass->flags.has_begun_a_test))
        fail_setup(pass);
    if (pass->flags.keeps_setup)
        group_end_attempt(group);
    /* The XML is written next, and CMocka would not write the file a second time. */
    if ((format_in_force() & FORMAT_XML) != 0 && pass->outer == NULL && !engine_attempt_will_be_accepted())
        pass->flags.xml_limit = format_limit(~(unsigned)FORMAT_XML);

    int status = 0;
    message_clear();
    if (pass->flags.runs_group_teardown) {
        pass->flags.teardown_has_failed = true;
        step_begin(group->owner, NULL, (Code)group->teardown, false);
        status = group->teardown(state);
        pass->flags.teardown_has_failed = status != 0;
    }
    if (status == 0)
        message_clear();
    return status;
}

/* Each wrapper costs a dozen system calls in CMocka, and tests without fixtures are finished in their own. */
static bool needs_last_wrapper(const Group *group)
{
    bool has_fixtures = group->setup != NULL || group->teardown != NULL;
    for (const PlanTest *test = group->owner->tests; test < group->owner->tests + group->owner->test_count;
         test++)
        has_fixtures |= test->fixtures.setup_count + test->fixtures.teardown_count > 0;
    return has_fixtures || (format_in_force() & FORMAT_XML) != 0;
}

int pass_run_group(Group *group, const PlanTest **order, CMUnitTest *entries)
{
    Pass *pass = open_pass(group, order, entries, group->owner->test_count);
    const bool runs_fixtures = !engine_is_replaying();
    pass->flags.runs_group_teardown = runs_fixtures && group->teardown != NULL;
    const bool has_last_wrapper = needs_last_wrapper(group);
    arrange_group(pass);
    const int failures = group->runner(group->suite.name, entries, pass->count,
                                       runs_fixtures && group->setup != NULL ? on_group_setup : NULL,
                                       has_last_wrapper ? on_group_teardown : NULL);
    format_restore(pass->flags.xml_limit);

    const bool has_complained = has_last_wrapper && (pass->flags.teardown_has_failed || !message_is_empty());
    if (has_complained && pass->flags.runs_group_teardown)
        report_group_fixture(pass, group->teardown, "Group teardown failed", false);
    else
        group->has_leaked |= has_complained;
    if (failures != 0 && !pass->flags.has_seen_failure)
        report_group_fixture(pass, NULL, "CMocka counted a failure outside the tests", true);
    current_pass = NULL;
    return failures;
}

void pass_delegate(Pass *outer, const PlanTest *test, void **state, bool skips_fixtures)
{
    Group *group = outer->group;
    CMUnitTest entry;
    const PlanTest **order = &test;
    CMUnitTest *entries = &entry;
    const size_t count = test != NULL ? 1 : outer->count;
    if (test == NULL) {
        order = arena_alloc(&group->suite.arena, count, sizeof(const PlanTest *));
        entries = arena_alloc(&group->suite.arena, count, sizeof *entries);
    }
    const FormatLimit silence = format_limit(0);
    do {
        Pass *pass = open_pass(group, order, entries, count);
        pass->flags.state = state;
        pass->flags.skips_fixtures = skips_fixtures;
        if (test != NULL)
            entry = wrap_test(pass, test);
        else
            arrange_group(pass);
        group->runner(group->suite.name, entries, count, NULL, on_group_teardown);
        group->attempt_has_leaked |= !message_is_empty();
        current_pass = outer;
    } while (group_end_attempt(group));
    format_restore(silence);
}
