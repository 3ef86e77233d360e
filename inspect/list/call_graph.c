#include "inspect/list/call_graph.h"

#include "preload/base/vector.h"

#include <string.h>

enum { ASSISTANT_DEPTH = 2, HELPER_DEPTH = 3 };

static const EntryPoint entry_points[] = {
    {"_cmocka_run_group_tests", TRAIT_RUNS_CMOCKA, 0, 1 << 3 | 1 << 4, 0},
    {"_run_tests", TRAIT_RUNS_LEGACY_CMOCKA, 0, 0, 0},
    {"_run_group_tests", TRAIT_RUNS_LEGACY_CMOCKA, 0, 0, 0},
    {"_run_test", TRAIT_RUNS_LEGACY_CMOCKA, 1 << 1, 0, 0},
    {"_tcase_add_test", TRAIT_ADDS_CHECK_TESTS, 1 << 1, 0, 0},
    {"tcase_add_checked_fixture", TRAIT_ADDS_CHECK_FIXTURES, 0, 1 << 1 | 1 << 2, 0},
    {"tcase_add_unchecked_fixture", TRAIT_ADDS_CHECK_FIXTURES, 0, 1 << 1 | 1 << 2, 0},
    {"g_test_add_func", TRAIT_ADDS_GLIB_TESTS, 1 << 1, 0, 1 << 0},
    {"g_test_add_data_func", TRAIT_ADDS_GLIB_TESTS, 1 << 2, 0, 1 << 0},
    {"g_test_add_data_func_full", TRAIT_ADDS_GLIB_TESTS, 1 << 2, 0, 1 << 0},
    {"g_test_add_vtable", TRAIT_ADDS_GLIB_TESTS, 1 << 4, 1 << 3 | 1 << 5, 1 << 0},
    {"g_test_create_case", TRAIT_ADDS_GLIB_TESTS, 1 << 4, 1 << 3 | 1 << 5, 1 << 0},
    {"CU_add_test", TRAIT_ADDS_CUNIT_TESTS, 1 << 2, 0, 1 << 1},
    {"CU_add_suite", TRAIT_ADDS_CUNIT_TESTS, 0, 1 << 1 | 1 << 2, 0},
    {"CU_add_suite_with_setup_and_teardown", TRAIT_ADDS_CUNIT_TESTS, 0, 1 << 1 | 1 << 2 | 1 << 3 | 1 << 4, 0},
    {"CU_register_suites", TRAIT_ADDS_CUNIT_TESTS, 1 << 0, 0, 0},
    {"CU_register_nsuites", TRAIT_ADDS_CUNIT_TESTS, 1 << 1, 0, 0},
    {"UnityDefaultTestRun", TRAIT_RUNS_UNITY_TESTS, 1 << 0, 0, 0},
    {"UnityTestRunner", TRAIT_RUNS_UNITY_TESTS, 1 << 1, 1 << 0 | 1 << 2, 1 << 4 | 1 << 5},
    {"UnityConcludeTest", TRAIT_RUNS_UNITY_TESTS, 0, 0, 0},
    {"tcase_fn_start", TRAIT_ASSERTS, 0, 0, 0},
    {"_mark_point", TRAIT_ASSERTS, 0, 0, 0},
    {"_ck_assert_failed", TRAIT_ASSERTS, 0, 0, 0},
};

/* The calls of one function form a list. Links count from 1, so that 0 ends it. */
typedef struct Edge {
    size_t caller;
    size_t next;
} Edge;

typedef struct Builder {
    Arena arena;
    CallGraph *graph;
    const AddressSpace *space;
    Trace trace;
    size_t *first_edge; /* For each function that is called. */
    Vector(Edge) edges;
} Builder;

const EntryPoint *entry_point_named(const char *symbol_name)
{
    if (strchr("_tgCU", symbol_name[0]) == NULL || strncmp(symbol_name, "_Z", 2) == 0)
        return NULL;
    /* By the plain name only: a C++ function that is called the same is someone else's. */
    const size_t length = strcspn(symbol_name, ".@");
    for (size_t i = 0; i < sizeof entry_points / sizeof entry_points[0]; i++) {
        if (strncmp(entry_points[i].name, symbol_name, length) == 0 && entry_points[i].name[length] == '\0')
            return &entry_points[i];
    }
    return NULL;
}

static unsigned fixture_parameters(const CallGraph *graph, const AddressSpace *space, const Symbol *function,
                                   int depth)
{
    const EntryPoint *entry_point = entry_point_named(function->name);
    if (entry_point != NULL)
        return strchr(function->name, '.') == NULL ? entry_point->fixture_arguments : 0;
    if (depth == 0 || (graph->traits[function - space->functions.items] &
                       (TRAIT_ADDS_GLIB_TESTS | TRAIT_ADDS_CUNIT_TESTS)) == 0)
        return 0;
    unsigned parameters = 0;
    Trace trace = {.space = space, .follows_parameters = true};
    trace_function(&trace, function);
    VECTOR_EACH (call, &trace.calls) {
        const Symbol *callee = trace_resolve(space, call->target);
        for (unsigned i = 0; callee != NULL && i < TRACE_ARGUMENTS * TRACE_ARGUMENTS; i++) {
            const unsigned argument = i / TRACE_ARGUMENTS;
            const unsigned parameter = i % TRACE_ARGUMENTS;
            if (call->arguments[argument] == TRACE_PARAMETER(parameter))
                parameters |= (fixture_parameters(graph, space, callee, depth - 1) >> argument & 1)
                              << parameter;
        }
    }
    trace_deinit(&trace);
    return parameters;
}

unsigned call_graph_fixture_parameters(const CallGraph *graph, const AddressSpace *space,
                                       const Symbol *helper)
{
    return fixture_parameters(graph, space, helper, HELPER_DEPTH);
}

static void add_call(Builder *builder, size_t caller, size_t callee)
{
    CallGraph *graph = builder->graph;
    const unsigned traits = graph->traits[callee];
    if ((traits & TRAIT_FRAMEWORK) != 0) {
        graph->in_use |= traits & TRAIT_REGISTERS;
        graph->traits[caller] |= (traits & TRAIT_ASSERTS) |
                                 ((traits & TRAIT_REGISTERS) != 0 ? TRAIT_CALLS_FRAMEWORK : 0) |
                                 ((traits & TRAIT_ADDS_CHECK_FIXTURES) != 0 ? TRAIT_CALLS_FIXTURE_ADDER : 0);
    }
    const size_t latest = builder->first_edge[callee];
    if (latest != 0 && builder->edges.items[latest - 1].caller == caller)
        return;
    vector_add_in(&builder->arena, &builder->edges, (Edge){caller, latest});
    builder->first_edge[callee] = builder->edges.count;
}

static void add_use(Builder *builder, size_t user, uint64_t address)
{
    CallGraph *graph = builder->graph;
    const RegionKind region = space_region(builder->space, address);
    if (region == REGION_NONE && space_function(builder->space, address) == NULL)
        return;
    if (space_string(builder->space, address) != NULL)
        return;
    graph->traits[user] |= TRAIT_HOLDS_POINTERS;
    if (region == REGION_DATA) {
        vector_add_in(&graph->arena, &graph->starts, address);
    }
}

static void read_function(Builder *builder, size_t index)
{
    const AddressSpace *space = builder->space;
    const Trace *trace = &builder->trace;
    trace_function(&builder->trace, &space->functions.items[index]);
    for (size_t i = 0; i < trace->calls.count; i++) {
        const Symbol *callee = trace_resolve(space, trace->calls.items[i].target);
        if (callee != NULL)
            add_call(builder, index, (size_t)(callee - space->functions.items));
    }
    for (size_t i = 0; i < trace->uses.count; i++)
        add_use(builder, index, trace->uses.items[i].address);
}

static void pass_trait_to_callers(Builder *builder, unsigned trait, size_t *pending)
{
    unsigned *traits = builder->graph->traits;
    size_t count = 0;
    for (size_t i = 0; i < builder->space->functions.count; i++) {
        if ((traits[i] & trait) != 0)
            pending[count++] = i;
    }
    while (count > 0) {
        for (size_t link = builder->first_edge[pending[--count]]; link != 0;
             link = builder->edges.items[link - 1].next) {
            const size_t caller = builder->edges.items[link - 1].caller;
            if ((traits[caller] & trait) == 0)
                pending[count++] = caller;
            traits[caller] |= trait;
        }
    }
}

static void mark_assistants(Builder *builder, size_t *found)
{
    unsigned *traits = builder->graph->traits;
    const unsigned employers = TRAIT_RUNS_CMOCKA | TRAIT_RUNS_LEGACY_CMOCKA | TRAIT_ASSISTS_CMOCKA;
    size_t count = 0;
    for (size_t i = 0; i < builder->space->functions.count; i++) {
        size_t link = builder->first_edge[i];
        while (link != 0 && (traits[builder->edges.items[link - 1].caller] & employers) == 0)
            link = builder->edges.items[link - 1].next;
        if (link != 0)
            found[count++] = i;
    }
    while (count > 0)
        traits[found[--count]] |= TRAIT_ASSISTS_CMOCKA;
}

void call_graph_init(CallGraph *graph, const AddressSpace *space)
{
    const SymbolList *functions = &space->functions;
    *graph = (CallGraph){0};
    graph->traits = arena_alloc(&graph->arena, functions->count, sizeof *graph->traits);
    Builder builder = {.graph = graph, .space = space, .trace.space = space};
    builder.first_edge = arena_alloc(&builder.arena, functions->count, sizeof *builder.first_edge);

    /* Of the symbols at one address, the first stands for all. */
    for (size_t i = 0, first = 0; i < functions->count; i++) {
        first = functions->items[i].address == functions->items[first].address ? first : i;
        const EntryPoint *entry_point = entry_point_named(functions->items[i].name);
        if (entry_point != NULL)
            graph->traits[first] |= entry_point->traits | TRAIT_FRAMEWORK;
    }
    for (size_t i = 0; i < functions->count; i++) {
        const bool is_first = i == 0 || functions->items[i].address != functions->items[i - 1].address;
        if (is_first && (graph->traits[i] & TRAIT_FRAMEWORK) == 0)
            read_function(&builder, i);
    }
    sort_by_key(graph->starts.items, graph->starts.count, sizeof *graph->starts.items);

    size_t *scratch = arena_alloc(&builder.arena, functions->count, sizeof *scratch);
    for (unsigned trait = 1; (trait & TRAIT_REGISTERS) != 0; trait <<= 1)
        pass_trait_to_callers(&builder, trait, scratch);
    for (int depth = 0; depth < ASSISTANT_DEPTH; depth++)
        mark_assistants(&builder, scratch);
    trace_deinit(&builder.trace);
    arena_release(&builder.arena);
}

void call_graph_deinit(CallGraph *graph)
{
    arena_release(&graph->arena);
}
