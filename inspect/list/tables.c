#include "inspect/list/tables.h"

#include <string.h>

enum {
    DEEPEST_POINTER = 8,
    /* A compiler's constant, at most one vector long, may be shared by several functions. */
    CONSTANT_SIZE = 4 * POINTER_SIZE,
    CMOCKA_TEST_SIZE = 5 * POINTER_SIZE,
    CMOCKA_NAME = 0,
    CMOCKA_FUNCTION = POINTER_SIZE,
    CMOCKA_SETUP = 2 * POINTER_SIZE,
    CMOCKA_TEARDOWN = 3 * POINTER_SIZE,
};

typedef struct Table {
    uint64_t start;
    uint64_t size;
    const Symbol *variable;
    bool holds_cmocka_tests;
} Table;

void table_walker_init(TableWalker *walker, const AddressSpace *space, const CallGraph *graph, Arena *arena)
{
    *walker = (TableWalker){.space = space, .graph = graph};
    walker->seen = arena_alloc(arena, space->file->contents.size / POINTER_SIZE / CHAR_BIT + 1, 1);
}

static bool see_for_the_first_time(TableWalker *walker, uint64_t address)
{
    const Bytes bytes = space_bytes(walker->space, address);
    if (bytes.size == 0)
        return false;
    const size_t word = (size_t)(bytes.start - walker->space->file->contents.start) / POINTER_SIZE;
    const uint8_t bit = (uint8_t)(1U << word % CHAR_BIT);
    const bool is_new = (walker->seen[word / CHAR_BIT] & bit) == 0;
    walker->seen[word / CHAR_BIT] |= bit;
    return is_new;
}

static uint64_t distance_to_next(const void *items, size_t count, size_t size, uint64_t address)
{
    const size_t next = count_keys_up_to(items, count, size, address);
    return next < count ? *(const uint64_t *)((const char *)items + next * size) - address : UINT64_MAX;
}

/* Data without a symbol, such as the initial value of an array on the stack, lasts until something else
 * starts. */
static Table table_at(const TableWalker *walker, uint64_t address, RegionKind region)
{
    const SymbolList *variables = &walker->space->variables;
    Table table = {.start = address, .size = region == REGION_SLOTS ? POINTER_SIZE : UINT64_MAX};
    if (region == REGION_DATA && (table.variable = symbol_list_at(variables, address)) != NULL) {
        table.start = table.variable->address;
        table.size = table.variable->size;
    } else if (region == REGION_DATA) {
        const uint64_t to_variable =
            distance_to_next(variables->items, variables->count, sizeof(Symbol), address);
        const uint64_t to_start = distance_to_next(walker->graph->starts.items, walker->graph->starts.count,
                                                   sizeof address, address);
        table.size = to_variable < to_start ? to_variable : to_start;
    }
    table.size = bytes_slice(space_bytes(walker->space, table.start), 0, table.size).size;
    return table;
}

static bool points_to_string(const AddressSpace *space, uint64_t slot)
{
    return space_string(space, space_pointer(space, slot)) != NULL;
}

static bool points_to_function(const AddressSpace *space, uint64_t slot)
{
    return trace_resolve(space, space_pointer(space, slot)) != NULL;
}

static bool is_null(const AddressSpace *space, uint64_t slot)
{
    return space_pointer(space, slot) == 0 && space_word(space, slot) == 0;
}

static bool is_number(const AddressSpace *space, uint64_t slot)
{
    return space_pointer(space, slot) == 0 && space_word(space, slot) <= UINT32_MAX;
}

static bool holds_cmocka_tests(const AddressSpace *space, const Table *table)
{
    if (table->size == 0 || table->size % CMOCKA_TEST_SIZE != 0)
        return false;
    for (uint64_t offset = 0; offset < table->size; offset += CMOCKA_TEST_SIZE) {
        const uint64_t test = table->start + offset;
        if (!is_null(space, test + CMOCKA_NAME) && !points_to_string(space, test + CMOCKA_NAME))
            return false;
        if (is_null(space, test + CMOCKA_NAME) != is_null(space, test + CMOCKA_FUNCTION))
            return false;
        for (uint64_t member = CMOCKA_FUNCTION; member <= CMOCKA_TEARDOWN; member += POINTER_SIZE) {
            if (!is_null(space, test + member) && !points_to_function(space, test + member))
                return false;
        }
    }
    return true;
}

static unsigned evidence_of_slot(const AddressSpace *space, const Table *table, uint64_t slot)
{
    const uint64_t member = (slot - table->start) % CMOCKA_TEST_SIZE;
    if (table->holds_cmocka_tests && member <= CMOCKA_TEARDOWN)
        return member == CMOCKA_FUNCTION ? EVIDENCE_CMOCKA_TEST : EVIDENCE_CMOCKA_FIXTURE;
    const bool follows_string = points_to_string(space, slot - POINTER_SIZE);
    /* A TTest is a name, a function, a file and a line. */
    const bool is_check_test = follows_string && points_to_string(space, slot + POINTER_SIZE) &&
                               is_number(space, slot + POINTER_SIZE + POINTER_SIZE);
    return (is_check_test ? EVIDENCE_CHECK_TEST : 0) | (follows_string ? EVIDENCE_AFTER_STRING : 0);
}

static void walk(TableWalker *walker, uint64_t address, unsigned evidence, int depth)
{
    const AddressSpace *space = walker->space;
    const RegionKind region = space_region(space, address);
    if (region < REGION_SLOTS || depth > DEEPEST_POINTER)
        return;
    Table table = table_at(walker, address, region);
    if (region != REGION_SLOTS && !see_for_the_first_time(walker, table.start) &&
        (depth > 0 || table.size > CONSTANT_SIZE))
        return;
    table.holds_cmocka_tests = holds_cmocka_tests(space, &table);
    evidence |=
        (region != REGION_SLOTS ? EVIDENCE_STORED : 0) | (table.variable != NULL ? EVIDENCE_IN_VARIABLE : 0);

    for (uint64_t offset = -table.start % POINTER_SIZE; offset + POINTER_SIZE <= table.size;
         offset += POINTER_SIZE) {
        const uint64_t slot = table.start + offset;
        const uint64_t target = space_pointer(space, slot);
        if (table.variable == NULL && region == REGION_DATA && offset >= CONSTANT_SIZE &&
            (!see_for_the_first_time(walker, slot) || (target == 0 && !is_number(space, slot))))
            return;
        if (target == 0)
            continue;
        if (trace_resolve(space, target) != NULL)
            walker->visit(walker->context, target, evidence | evidence_of_slot(space, &table, slot));
        else if (space_string(space, target) != NULL)
            walker->visit(walker->context, target, evidence);
        else
            walk(walker, target, evidence, depth + 1);
    }
}

void table_walk(TableWalker *walker, uint64_t address, unsigned evidence)
{
    walk(walker, address, evidence, 0);
}
