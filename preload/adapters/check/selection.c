#include "preload/adapters/check/selection.h"

#include "preload/base/table.h"
#include "preload/runner/adapter.h"

#include <stdlib.h>
#include <string.h>

static const char *or_variable(const char *given, const char *name)
{
    return given != NULL ? given : getenv(name);
}

Selection selection_in_force(Selection given)
{
    Selection selection = {.suite = or_variable(given.suite, "CK_RUN_SUITE"),
                           .tcase = or_variable(given.tcase, "CK_RUN_CASE")};
    if (layout_has_tags()) {
        selection.include_tags = or_variable(given.include_tags, "CK_INCLUDE_TAGS");
        selection.exclude_tags = or_variable(given.exclude_tags, "CK_EXCLUDE_TAGS");
    }
    return selection;
}

static bool is_chosen(const char *choice, const char *name)
{
    return choice == NULL || strcmp(choice, name) == 0;
}

bool selection_starts(const Selection *selection, const Suite *suite)
{
    bool has_chosen_case = selection->tcase == NULL;
    for (unsigned i = 0; !has_chosen_case && i < suite->cases->count; i++)
        has_chosen_case = is_chosen(selection->tcase, ((const TCase *)suite->cases->items[i])->name);
    return has_chosen_case && is_chosen(selection->suite, suite->name);
}

static bool has_one_of(const TCase *tcase, const char *words)
{
    for (size_t length = 0; *words != '\0'; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        for (unsigned i = 0; length > 0 && i < tcase->tags->count; i++) {
            const char *tag = tcase->tags->items[i];
            if (strncmp(tag, words, length) == 0 && tag[length] == '\0')
                return true;
        }
    }
    return false;
}

bool selection_holds(const Selection *selection, const TCase *tcase)
{
    return is_chosen(selection->tcase, tcase->name) &&
           (selection->include_tags == NULL || has_one_of(tcase, selection->include_tags)) &&
           (selection->exclude_tags == NULL || !has_one_of(tcase, selection->exclude_tags));
}

static size_t count_tests(const TCase *tcase)
{
    size_t count = 0;
    for (unsigned i = 0; i < tcase->tests->count; i++) {
        const Registration *registration = tcase->tests->items[i];
        if (registration->any.loop_end > registration->any.loop_start)
            count += (size_t)((int64_t)registration->any.loop_end - registration->any.loop_start);
    }
    return count;
}

static PlanCase plan_case(Arena *arena, const TCase *tcase)
{
    CaseOrigin *origin = arena_alloc(arena, 1, sizeof *origin);
    *origin = (CaseOrigin){tcase, tcase->tests->count};
    PlanCase owner = {.name = tcase->name,
                      .fixtures = pairs_plan(arena, tcase->unchecked_setups, tcase->unchecked_teardowns),
                      .tests = arena_alloc(arena, count_tests(tcase), sizeof(PlanTest)),
                      .native = origin};
    const PlanFixtures checked = pairs_plan(arena, tcase->checked_setups, tcase->checked_teardowns);
    for (unsigned i = 0; i < tcase->tests->count; i++) {
        const Registration *registration = tcase->tests->items[i];
        const TestFacts facts = registration_facts(registration);
        /* Check stores a plain test as a loop from 0 to 1. */
        const bool is_loop = registration->any.loop_start != 0 || registration->any.loop_end != 1;
        for (int index = registration->any.loop_start; index < registration->any.loop_end; index++)
            owner.tests[owner.test_count++] = (PlanTest){.name = facts.name,
                                                         .function = facts.function,
                                                         .fixtures = checked,
                                                         .is_loop = is_loop,
                                                         .loop_index = index,
                                                         .native = registration};
    }
    return owner;
}

void selection_plan(const Selection *selection, const Suite *suite, unsigned first, PlanSuite *plan)
{
    *plan = (PlanSuite){.name = suite->name};
    plan->cases = arena_alloc(&plan->arena, suite->cases->count - first, sizeof *plan->cases);
    for (unsigned i = first; i < suite->cases->count; i++) {
        if (selection_holds(selection, suite->cases->items[i]))
            plan->cases[plan->case_count++] = plan_case(&plan->arena, suite->cases->items[i]);
    }
    plan_suite(plan, &check_framework);
}

static Table(size_t) teardown_counts;
static Arena storage;

static Key key_of_setup(const List *setups, unsigned index)
{
    return key_mix(1, (uintptr_t)setups->items[index]);
}

void pairs_note(const List *setups, const List *teardowns)
{
    size_t *count = table_get(&teardown_counts, key_of_setup(setups, setups->count - 1), &storage);
    *count = teardowns->count;
}

static const Code *functions_of(Arena *arena, const List *fixtures)
{
    Code *functions = arena_alloc(arena, fixtures->count, sizeof *functions);
    for (unsigned i = 0; i < fixtures->count; i++)
        functions[i] = ((const Fixture *)fixtures->items[i])->function;
    return functions;
}

PlanFixtures pairs_plan(Arena *arena, const List *setups, const List *teardowns)
{
    size_t *through = arena_alloc(arena, setups->count, sizeof *through);
    for (unsigned i = 0; i < setups->count; i++) {
        const size_t *noted = table_find(&teardown_counts, key_of_setup(setups, i));
        through[i] = noted != NULL ? *noted : i + 1;
    }
    return (PlanFixtures){functions_of(arena, setups), setups->count, functions_of(arena, teardowns),
                          teardowns->count, through};
}
