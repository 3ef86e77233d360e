#include "inspect/binary/dwarf/definitions.h"

#include <stdlib.h>
#include <string.h>

enum { DEEPEST_SCOPE = 64, MOST_IMPORTS = 10000 };

/* How well an entry fits a query; a better fit replaces a worse one. */
typedef enum Fit {
    FIT_NONE,
    FIT_ADDRESS,   /* Under another name: an alias, or another of the functions that were folded into one. */
    FIT_NAME,      /* With no code of its own, which is how compilers and linkers leave a folded function. */
    FIT_AMBIGUOUS, /* Two of those, so the place is not known. */
    FIT_EXACT,
} Fit;

typedef struct Query {
    uint64_t address;
    Definition *definition;
    const char *symbol_name;
    Fit fit;
} Query;

/* A reason to walk a unit. */
typedef struct Task {
    uint64_t unit;
    Query *query;
    bool is_guess; /* The unit does not claim the address. */
} Task;

typedef struct Lookup {
    Arena arena;
    CompileUnits units;
    Detail detail;
    Query *queries; /* Sorted. */
    size_t query_count;
    Task *tasks;
    size_t task_count;
} Lookup;

typedef struct Walk {
    Lookup *lookup;
    OpenCompileUnit unit;
    Task *tasks; /* Sorted by name. */
    size_t task_count;
    size_t unanswered;
    bool by_name;
    size_t imports;
    Entry function;
} Walk;

static void answer(Walk *walk, Query *query, Fit fit)
{
    if (fit <= query->fit)
        return;
    query->fit = fit;
    function_read_place(walk->function, &walk->unit, query->definition, &walk->lookup->units.binary->arena);
    if (walk->lookup->detail == DETAIL_SIGNATURE)
        query->definition->signature = function_signature(walk->function);
    if (fit == FIT_EXACT && walk->unanswered > 0)
        walk->unanswered--;
}

static void answer_by_address(void *context, uint64_t start, uint64_t end)
{
    Walk *walk = context;
    const Lookup *lookup = walk->lookup;
    size_t index = count_keys_up_to(lookup->queries, lookup->query_count, sizeof(Query), start - 1);
    for (; index < lookup->query_count && lookup->queries[index].address < end; index++) {
        Query *query = &lookup->queries[index];
        if (query->fit == FIT_EXACT)
            continue;
        const char *name = function_name(walk->function);
        const bool same =
            query->symbol_name == NULL || (name != NULL && strcmp(name, query->symbol_name) == 0);
        answer(walk, query, same ? FIT_EXACT : FIT_ADDRESS);
    }
}

static int compare_names(const void *left, const void *right)
{
    return strcmp(((const Task *)left)->query->symbol_name, ((const Task *)right)->query->symbol_name);
}

static void offer_namesake(Walk *walk, const Task *task)
{
    Query *query = task->query;
    /* A function that was inlined everywhere has no code either, and may share a name with one elsewhere. */
    if (task->is_guess && entry_has(walk->function, DW_AT_inline))
        return;
    if (query->fit != FIT_NAME) {
        answer(walk, query, FIT_NAME);
        return;
    }
    Definition *known = query->definition;
    Definition other = {0};
    function_read_place(walk->function, &walk->unit, &other, &walk->lookup->arena);
    if (other.line != known->line || other.file == NULL || known->file == NULL ||
        strcmp(other.file, known->file) != 0) {
        query->fit = FIT_AMBIGUOUS;
        known->file = NULL;
        known->line = 0;
    }
}

static void answer_by_name(Walk *walk)
{
    Query wanted = {.symbol_name = function_name(walk->function)};
    if (wanted.symbol_name == NULL || entry_has(walk->function, DW_AT_declaration))
        return;
    const Task key = {.query = &wanted};
    const Task *task = bsearch(&key, walk->tasks, walk->task_count, sizeof key, compare_names);
    if (task == NULL)
        return;
    while (task > walk->tasks && compare_names(task - 1, &key) == 0)
        task--;
    for (; task < walk->tasks + walk->task_count && compare_names(task, &key) == 0; task++)
        offer_namesake(walk, task);
}

static bool is_scope(Dwarf_Half tag)
{
    return tag == DW_TAG_namespace || tag == DW_TAG_module;
}

/* Nested functions, and the members of local classes such as lambdas, are rare and costly to look for. */
static bool may_hide_functions(Dwarf_Half tag)
{
    return tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block || tag == DW_TAG_structure_type ||
           tag == DW_TAG_class_type || tag == DW_TAG_union_type;
}

static void walk_children(Walk *walk, Entry parent, bool thorough, int depth)
{
    Entry child = entry_first_child(parent);
    for (; child.die != NULL; entry_advance(&child)) {
        const Dwarf_Half tag = entry_tag(child);
        if (tag == DW_TAG_subprogram) {
            walk->function = child;
            if (entry_visit_ranges(child, &walk->unit.tables, answer_by_address, walk) == 0 && walk->by_name)
                answer_by_name(walk);
        }
        if (depth < DEEPEST_SCOPE && (is_scope(tag) || (thorough && may_hide_functions(tag))))
            walk_children(walk, child, thorough, depth + 1);
        if (tag == DW_TAG_imported_unit && walk->by_name && depth < DEEPEST_SCOPE &&
            walk->imports++ < MOST_IMPORTS) {
            Entry imported = entry_follow(child, DW_AT_import);
            if (entry_tag(imported) == DW_TAG_partial_unit)
                walk_children(walk, imported, false, depth + 1);
            entry_release(&imported);
        }
        if (walk->unanswered == 0)
            break;
    }
    entry_release(&child);
}

static bool any_unmatched(const Walk *walk)
{
    for (size_t i = 0; i < walk->task_count; i++) {
        if (walk->tasks[i].query->fit == FIT_NONE)
            return true;
    }
    return false;
}

static void walk_unit(Lookup *lookup, size_t unit, Task *tasks, size_t count, bool by_name)
{
    Walk walk = {.lookup = lookup, .tasks = tasks, .task_count = count, .by_name = by_name};
    for (size_t i = 0; i < count; i++)
        walk.unanswered += tasks[i].query->fit != FIT_EXACT;
    if (walk.unanswered == 0 || !unit_open(&walk.unit, &lookup->units, unit))
        return;
    walk_children(&walk, walk.unit.root, false, 0);
    if (!by_name && any_unmatched(&walk))
        walk_children(&walk, walk.unit.root, true, 0);
    unit_close(&walk.unit);
}

static void add_task(Lookup *lookup, Task task)
{
    lookup->tasks[lookup->task_count++] = task;
}

static void run_tasks(Lookup *lookup, bool by_name)
{
    Task *tasks = lookup->tasks;
    const size_t count = lookup->task_count;
    sort_by_key(tasks, count, sizeof *tasks);
    for (size_t start = 0, end = 0; start < count; start = end) {
        end = count_keys_up_to(tasks, count, sizeof *tasks, tasks[start].unit);
        if (by_name)
            qsort(tasks + start, end - start, sizeof *tasks, compare_names);
        walk_unit(lookup, (size_t)tasks[start].unit, tasks + start, end - start, by_name);
    }
    lookup->task_count = 0;
}

/* The unit that claims the address, or else those whose code lies just before and after it. Returns how many.
 */
static size_t units_near(const CompileUnits *units, Query *query, Task near[2])
{
    const size_t before =
        count_keys_up_to(units->ranges.items, units->ranges.count, sizeof(CompileUnitRange), query->address);
    if (query->address == 0)
        return 0;
    const bool claimed = before > 0 && query->address < units->ranges.items[before - 1].end;
    size_t count = 0;
    if (before > 0)
        near[count++] = (Task){units->ranges.items[before - 1].unit, query, !claimed};
    if (!claimed && before < units->ranges.count)
        near[count++] = (Task){units->ranges.items[before].unit, query, true};
    return count;
}

static void match_addresses(Lookup *lookup)
{
    for (size_t i = 0; i < lookup->query_count; i++) {
        Task near[2];
        if (units_near(&lookup->units, &lookup->queries[i], near) > 0 && !near[0].is_guess)
            add_task(lookup, near[0]);
    }
    run_tasks(lookup, false);
}

static void match_names(Lookup *lookup)
{
    for (size_t i = 0; i < lookup->query_count; i++) {
        Query *query = &lookup->queries[i];
        Task near[2];
        const bool open = query->fit != FIT_EXACT && query->symbol_name != NULL;
        for (size_t count = open ? units_near(&lookup->units, query, near) : 0; count > 0; count--)
            add_task(lookup, near[count - 1]);
    }
    run_tasks(lookup, true);
}

/* With gcc's LTO a folded function appears only in the unit of its source file, which has no code to go by.
 */
static void match_names_across_link_time_units(Lookup *lookup)
{
    const CompileUnits *units = &lookup->units;
    for (size_t i = 0; i < lookup->query_count; i++) {
        Query *query = &lookup->queries[i];
        Task near[2];
        const bool open = query->fit == FIT_NONE && query->symbol_name != NULL;
        const size_t count = open ? units_near(units, query, near) : 0;
        if (count > 0 && (units->all.items[near[0].unit].is_link_time ||
                          units->all.items[near[count - 1].unit].is_link_time))
            add_task(lookup, (Task){.query = query});
    }
    qsort(lookup->tasks, lookup->task_count, sizeof(Task), compare_names);
    for (size_t unit = 0; unit < units->all.count; unit++) {
        if (!units->all.items[unit].has_code)
            walk_unit(lookup, unit, lookup->tasks, lookup->task_count, true);
    }
}

static void name_from_symbols(Binary *binary, Definition *definition)
{
    const Symbol *symbol = symbol_list_at(&binary->functions, definition->address);
    if (definition->name == NULL && symbol != NULL) {
        const Bytes name = symbol_source_name(symbol->name);
        definition->name = arena_copy(&binary->arena, (const char *)name.start, name.size);
    }
}

void definitions_find(Binary *binary, Definition *definitions, size_t count, Detail detail, Problem *problem)
{
    for (size_t i = 0; i < count; i++)
        name_from_symbols(binary, &definitions[i]);
    if (detail == DETAIL_NAME || count == 0)
        return;

    Lookup lookup = {.detail = detail, .query_count = count};
    lookup.queries = arena_alloc(&lookup.arena, count, sizeof *lookup.queries);
    lookup.tasks = arena_alloc(&lookup.arena, 2 * count, sizeof *lookup.tasks);
    for (size_t i = 0; i < count; i++)
        lookup.queries[i] = (Query){definitions[i].address, &definitions[i], definitions[i].name, FIT_NONE};
    sort_by_key(lookup.queries, count, sizeof *lookup.queries);

    units_init(&lookup.units, binary, problem);
    match_addresses(&lookup);
    match_names(&lookup);
    match_names_across_link_time_units(&lookup);
    units_deinit(&lookup.units);
    arena_release(&lookup.arena);
}
