#include "preload/adapters/cmocka/group.h"

#include "preload/adapters/cmocka/filter.h"
#include "preload/adapters/cmocka/pass.h"
#include "preload/runner/adapter.h"

#include <signal.h>
#include <stdlib.h>

enum { CAUGHT_SIGNAL_COUNT = 5, LEAK_STATUS_IN_1 = 255 };

static const int caught_signals[CAUGHT_SIGNAL_COUNT] = {SIGFPE, SIGILL, SIGSEGV, SIGBUS, SIGSYS};

static Group *current_group;

static UnitTraits unit_begins(const PlanUnit *unit)
{
    (void)unit;
    return (UnitTraits){.machine_output = format_is_for_machines()};
}

static void attempt_begins(const PlanUnit *unit)
{
    (void)unit;
    current_group->attempt_has_leaked = false;
    has_uncounted_runs |= loop_state().is_fast_forward;
}

static void discard_attempt(const PlanUnit *unit)
{
    (void)unit;
    has_uncounted_runs = true;
}

static void unit_ended(const PlanUnit *unit, const UnitVerdict *verdict)
{
    (void)unit;
    (void)verdict;
    current_group->has_leaked |= current_group->attempt_has_leaked;
}

static const LoopAdapter adapter = {
    .after_failed_setup = FAILED_SETUP_TEARS_DOWN,
    .unit_begins = unit_begins,
    .attempt_begins = attempt_begins,
    .discard_attempt = discard_attempt,
    .unit_ended = unit_ended,
};

static void plan_group(Group *group, const CMUnitTest *tests, size_t count)
{
    Arena *arena = &group->suite.arena;
    PlanCase *owner = arena_alloc(arena, 1, sizeof *owner);
    owner->fixtures = plan_fixture_pair(arena, (Code)group->setup, (Code)group->teardown);
    owner->tests = arena_alloc(arena, count, sizeof *owner->tests);
    const bool *runs = filter_tests(group->runner, tests, count, arena);
    for (const CMUnitTest *test = tests; test < tests + count; test++) {
        if (runs[test - tests])
            owner->tests[owner->test_count++] =
                (PlanTest){.name = test->name,
                           .function = (Code)test->function,
                           .fixtures = plan_fixture_pair(arena, (Code)test->setup, (Code)test->teardown),
                           .native = test};
    }
    group->owner = group->suite.cases = owner;
    group->suite.case_count = 1;
    plan_suite(&group->suite, &cmocka_framework);
}

static bool has_inner_passes(const PlanCase *owner)
{
    if (owner->unit != NULL)
        return owner->unit->in_place && owner->unit->kept_setups > 0;
    for (size_t i = 0; i < owner->test_count; i++) {
        if (owner->tests[i].unit->in_place)
            return true;
    }
    return false;
}

static int run_planned(Group *group)
{
    Arena *arena = &group->suite.arena;
    const size_t count = group->owner->test_count;
    CMUnitTest *entries = arena_alloc(arena, count, sizeof *entries);
    /* CMocka has room for one set of saved handlers, which a pass inside a pass overwrites. */
    struct sigaction handlers[CAUGHT_SIGNAL_COUNT];
    if (has_inner_passes(group->owner)) {
        group->results = arena_alloc(arena, count, sizeof(StoredOutcome *));
        for (size_t i = 0; i < CAUGHT_SIGNAL_COUNT; i++)
            sigaction(caught_signals[i], NULL, &handlers[i]);
    }

    current_group = group;
    loop_begin(&group->suite, &adapter);
    int failures = 0;
    while (loop_pass(LOOP_BEGIN_CASE)) {
        group->miscount = 0;
        failures = pass_run_group(group, entries);
        /* Without a group teardown CMocka ends the program for a leak; with ours it only complains. */
        if (group->has_leaked)
            exit(cmocka_is_version_2() ? EXIT_FAILURE : LEAK_STATUS_IN_1);
    }
    current_group = NULL;

    for (size_t i = 0; group->results != NULL && i < CAUGHT_SIGNAL_COUNT; i++)
        sigaction(caught_signals[i], &handlers[i], NULL);
    failures -= group->miscount;
    return failures == 0 && loop_state().is_red ? 1 : failures;
}

int group_run(GroupRunner runner, const char *name, const CMUnitTest *tests, size_t count,
              FixtureFunction setup, FixtureFunction teardown)
{
    Group group = {
        .runner = runner, .setup = setup, .teardown = teardown, .suite.name = name != NULL ? name : "tests"};
    plan_group(&group, tests, count);
    format_announce_file(group.suite.name);
    /* A group that ONLY has emptied is still listed, as one that CMocka's own filter has emptied is. */
    const int failures =
        group.suite.case_count > 0 ? run_planned(&group) : runner(name, tests, 0, NULL, NULL);
    arena_release(&group.suite.arena);
    return failures;
}
