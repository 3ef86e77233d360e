/* One call of the real runner, and the wrappers of the group's fixtures. */
#include "preload/adapters/cmocka/pass.h"

#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

/* The group, a test whose setup is kept, and that test alone. */
enum { DEEPEST_PASS = 3 };

Pass *current_pass;
bool has_uncounted_runs;

/* Off the stack, which may be a thread's small one. */
static Pass passes[DEEPEST_PASS];

static Pass *open_pass(Group *group, const PlanTest *const *order, CMUnitTest *entries, size_t count)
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

/* CMocka reads each entry only when it comes to it, so this can be done again after the group's setup. */
static void wrap_tests(Pass *pass)
{
    for (size_t i = 0; i < pass->count; i++)
        pass->entries[i] = wrap_test(pass, pass->order[i]);
}

static int on_group_setup(void **state)
{
    Pass *pass = current_pass;
    Group *group = pass->group;
    message_clear();
    pass->flags.setup_has_failed = true;
    step_begin(group->owner, NULL, (Code)group->setup, NULL);
    step_prepare_stack();
    const int status = group->setup(state);
    pass->flags.setup_has_failed = status != 0;
    if (status != 0)
        return status;

    loop_report(&(TestOutcome){.result = RESULT_PASSED}, NULL);
    loop_step();
    if (loop_state().keeps_setups && group->owner->unit->in_place) {
        pass_delegate(pass, NULL, state, false);
        pass->flags.only_shows = true;
    }
    wrap_tests(pass);
    return 0;
}

static const TestOutcome *take_failure(const char *fallback)
{
    static StoredOutcome failure;
    const bool has_message = !message_is_empty();
    message_take(&failure, RESULT_ERROR);
    if (!has_message)
        failure.outcome.message = fallback;
    return &failure.outcome;
}

static void fail_setup(Pass *pass)
{
    Group *group = pass->group;
    const TestOutcome *failure = take_failure("Group setup failed");
    pass->flags.has_seen_failure = true;
    /* CMocka also fails a setup that has returned, for the mock values that it left. */
    if (pass->flags.setup_has_failed)
        loop_report(failure, NULL);
    else
        loop_report_unplanned(group->owner, (Code)group->setup, failure);
    loop_step();
    if (!loop_state().is_fast_forward)
        return;
    group->miscount++;
    for (size_t i = 0; i < pass->count; i++)
        group->miscount -= result_is_bad(loop_recorded_result(pass->order[i]));
}

static void end_tests(void)
{
    loop_seek(NULL);
    loop_pass(LOOP_END_TESTS);
}

static int on_inner_teardown(void **state)
{
    (void)state;
    finish_test(current_pass);
    message_clear();
    return 0;
}

/* The XML is written after the teardown, and CMocka would not write the file a second time. */
static void withhold_discarded_xml(Pass *pass)
{
    KEEP_ERRNO;
    if ((format_in_force() & FORMAT_XML) != 0 && !loop_will_accept())
        pass->flags.xml_limit = format_limit(~(unsigned)FORMAT_XML);
}

static int on_group_teardown(void **state)
{
    Pass *pass = current_pass;
    Group *group = pass->group;
    finish_test(pass);
    if (pass->flags.setup_has_failed || (pass->count > 0 && !pass->flags.has_begun_a_test))
        fail_setup(pass);
    end_tests();
    pass->flags.has_run_teardown = loop_step()->action == LOOP_TEARDOWN;
    withhold_discarded_xml(pass);

    int status = 0;
    message_clear();
    if (pass->flags.has_run_teardown) {
        pass->flags.teardown_has_failed = true;
        step_begin(group->owner, NULL, (Code)group->teardown, NULL);
        step_prepare_stack();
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

int pass_run_group(Group *group, CMUnitTest *entries)
{
    Pass *pass = open_pass(group, loop_state().order, entries, group->owner->test_count);
    const bool runs_setup = loop_step()->action == LOOP_SETUP;
    const bool has_last_wrapper = needs_last_wrapper(group);
    wrap_tests(pass);
    const int failures =
        group->runner(group->suite.name, entries, pass->count, runs_setup ? on_group_setup : NULL,
                      has_last_wrapper ? on_group_teardown : NULL);
    format_restore(pass->flags.xml_limit);

    const bool has_complained = has_last_wrapper && (pass->flags.teardown_has_failed || !message_is_empty());
    if (pass->flags.has_run_teardown)
        loop_report(has_complained ? take_failure("Group teardown failed")
                                   : &(TestOutcome){.result = RESULT_PASSED},
                    NULL);
    else
        group->has_leaked |= has_complained;
    if (failures != 0 && !pass->flags.has_seen_failure)
        loop_report_unplanned(group->owner, NULL, take_failure("CMocka counted a failure outside the tests"));
    end_tests();
    loop_pass(LOOP_END_CASE);
    current_pass = NULL;
    return failures;
}

static bool has_another_attempt(const PlanTest *test)
{
    if (test == NULL)
        end_tests();
    const LoopAction action = loop_step()->action;
    return action != LOOP_TEARDOWN && action != LOOP_END_TEST && action != LOOP_END_CASE;
}

void pass_delegate(Pass *outer, const PlanTest *test, void **state, bool skips_fixtures)
{
    Group *group = outer->group;
    CMUnitTest entry;
    const size_t count = test != NULL ? 1 : outer->count;
    CMUnitTest *entries = test != NULL ? &entry : arena_alloc(&group->suite.arena, count, sizeof *entries);
    const FormatLimit silence = format_limit(0);
    do {
        Pass *pass = open_pass(group, test != NULL ? &test : loop_state().order, entries, count);
        pass->flags.state = state;
        pass->flags.skips_fixtures = skips_fixtures;
        wrap_tests(pass);
        group->runner(group->suite.name, entries, count, NULL, on_inner_teardown);
        group->attempt_has_leaked |= !message_is_empty();
        current_pass = outer;
    } while (has_another_attempt(test));
    format_restore(silence);
}
