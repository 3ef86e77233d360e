#include "preload/adapters/cmocka/group.h"

#include "preload/adapters/cmocka/filter.h"
#include "preload/adapters/cmocka/pass.h"

#include <signal.h>
#include <stdlib.h>

enum { CAUGHT_SIGNAL_COUNT = 5, LEAK_STATUS_IN_1 = 255 };

static const int caught_signals[CAUGHT_SIGNAL_COUNT] = {SIGFPE, SIGILL, SIGSEGV, SIGBUS, SIGSYS};

static PlanFixtures plan_fixtures(Arena *arena, FixtureFunction setup, FixtureFunction teardown)
{
    Code *pair = arena_alloc(arena, 2, sizeof *pair);
    pair[0] = (Code)setup;
    pair[1] = (Code)teardown;
    return (PlanFixtures){.setups = &pair[0],
                          .setup_count = setup != NULL,
                          .teardowns = &pair[1],
                          .teardown_count = teardown != NULL};
}

static void plan_group(Group *group, const CMUnitTest *tests, size_t count)
{
    Arena *arena = &group->suite.arena;
    PlanCase *owner = arena_alloc(arena, 1, sizeof *owner);
    owner->fixtures = plan_fixtures(arena, group->setup, group->teardown);
    owner->tests = arena_alloc(arena, count, sizeof *owner->tests);
    const Filters filters = filters_in_force();
    for (const CMUnitTest *test = tests; test < tests + count; test++) {
        if (filters_let_run(filters, test))
            owner->tests[owner->test_count++] =
                (PlanTest){.name = test->name,
                           .function = (Code)test->function,
                           .fixtures = plan_fixtures(arena, test->setup, test->teardown),
                           .native = test};
    }
    group->owner = group->suite.cases = owner;
    group->suite.case_count = 1;
    plan_suite(&group->suite);
}

void group_begin_unit(Group *group, const PlanUnit *unit)
{
    group->open_unit = unit;
    engine_unit_begin(unit, (UnitTraits){.machine_output = format_is_for_machines()});
}

bool group_end_attempt(Group *group)
{
    const bool has_leaked = group->attempt_has_leaked;
    group->attempt_has_leaked = false;
    if (group->open_unit == NULL)
        return false;
    if (engine_unit_end())
        return true;
    group->is_red |= engine_unit_is_red();
    group->has_leaked |= has_leaked;
    group->open_unit = NULL;
    return false;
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
    const PlanTest **order = arena_alloc(arena, count, sizeof(const PlanTest *));
    CMUnitTest *entries = arena_alloc(arena, count, sizeof *entries);
    /* CMocka has room for one set of saved handlers, which a pass inside a pass overwrites. */
    struct sigaction handlers[CAUGHT_SIGNAL_COUNT];
    if (has_inner_passes(group->owner)) {
        group->results = arena_alloc(arena, count, sizeof(Verbatim *));
        for (size_t i = 0; i < CAUGHT_SIGNAL_COUNT; i++)
            sigaction(caught_signals[i], NULL, &handlers[i]);
    }

    if (group->owner->unit != NULL)
        group_begin_unit(group, group->owner->unit);
    int failures = 0;
    do {
        group->miscount = 0;
        failures = pass_run_group(group, order, entries);
        /* Without a group teardown CMocka ends the program for a leak; with ours it only complains. */
        if (group->has_leaked)
            exit(cmocka_is_version_2() ? EXIT_FAILURE : LEAK_STATUS_IN_1);
    } while (group_end_attempt(group));

    for (size_t i = 0; group->results != NULL && i < CAUGHT_SIGNAL_COUNT; i++)
        sigaction(caught_signals[i], &handlers[i], NULL);
    failures -= group->miscount;
    return failures == 0 && group->is_red ? 1 : failures;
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
