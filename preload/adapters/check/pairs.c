#include "preload/adapters/check/pairs.h"

#include "preload/base/table.h"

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
