#include "preload/adapters/cunit/suite.h"

#include "preload/runner/adapter.h"

static Key key_of_test(const CU_Test *test)
{
    return key_mix(0, (uintptr_t)test);
}

static ListedTest *list_test(CunitSuite *suite, const CU_Test *test)
{
    return table_get(&suite->listed, key_of_test(test), &suite->arena);
}

static size_t count_tests(const CU_Suite *native)
{
    size_t count = 0;
    for (const CU_Test *test = native->tests; test != NULL; test = test->next)
        count++;
    return count;
}

static void describe_test(CunitSuite *suite, PlanCase *owner, const CU_Test *test)
{
    if (!test->is_active)
        return;
    list_test(suite, test);
    owner->tests[owner->test_count++] =
        (PlanTest){.name = test->name,
                   .function = (Code)test->function,
                   .fixtures = plan_fixture_pair(&suite->plan.arena, (Code)suite->native->setup,
                                                 (Code)suite->native->teardown),
                   .native = test};
}

void cunit_suite_plan(CunitSuite *suite, CU_Suite *native, const CU_Test *only)
{
    *suite = (CunitSuite){.native = native, .plan = {.name = native->name, .case_count = 1}};
    Arena *arena = &suite->plan.arena;
    PlanCase *owner = suite->plan.cases = arena_alloc(arena, 1, sizeof *owner);
    owner->fixtures = plan_fixture_pair(arena, (Code)native->initialize, (Code)native->clean_up);
    owner->tests = arena_alloc(arena, only != NULL ? 1 : count_tests(native), sizeof *owner->tests);
    if (only != NULL)
        describe_test(suite, owner, only);
    for (const CU_Test *test = native->tests; only == NULL && test != NULL; test = test->next)
        describe_test(suite, owner, test);
    plan_suite(&suite->plan, &cunit_framework);
    for (size_t i = 0; i < owner->test_count; i++)
        list_test(suite, owner->tests[i].native)->planned = &owner->tests[i];
}

const ListedTest *cunit_suite_find(const CunitSuite *suite, const CU_Test *test)
{
    return table_find(&suite->listed, key_of_test(test));
}

void cunit_suite_arrange(CunitSuite *suite, const PlanTest *const *order)
{
    const PlanCase *owner = suite->plan.cases;
    size_t in_place = 0;
    while (in_place < owner->test_count && order[in_place] == &owner->tests[in_place])
        in_place++;
    if (in_place == owner->test_count)
        return;

    suite->own_count = count_tests(suite->native);
    suite->own_order = pages_map(suite->own_count * sizeof(CU_Test *));
    CU_Test **link = &suite->native->tests;
    for (size_t i = 0; i < suite->own_count; i++, link = &(*link)->next)
        suite->own_order[i] = *link;
    link = &suite->native->tests;
    for (size_t i = 0; i < suite->own_count; i++, link = &(*link)->next) {
        const ListedTest *listed = cunit_suite_find(suite, suite->own_order[i]);
        *link =
            listed != NULL && listed->planned != NULL ? (CU_Test *)(*order++)->native : suite->own_order[i];
    }
    *link = NULL;
}

void cunit_suite_restore_order(CunitSuite *suite)
{
    if (suite->own_order == NULL)
        return;
    /* What follows our list was added meanwhile. */
    CU_Test *added = suite->native->tests;
    for (size_t i = 0; i < suite->own_count; i++)
        added = added->next;
    CU_Test **link = &suite->native->tests;
    for (size_t i = 0; i < suite->own_count; i++, link = &(*link)->next)
        *link = suite->own_order[i];
    *link = added;
    pages_unmap(suite->own_order, suite->own_count * sizeof(CU_Test *));
    suite->own_order = NULL;
}

void cunit_suite_release(CunitSuite *suite)
{
    arena_release(&suite->plan.arena);
    table_release(&suite->listed);
    arena_release(&suite->arena);
    *suite = (CunitSuite){0};
}
