#include "inspect/list/references.h"

#include "inspect/lib/paths.h"
#include "inspect/list/tables.h"
#include "preload/base/table.h"

#include <stdlib.h>
#include <string.h>

typedef Vector(const char *) Strings;

typedef struct Collector {
    Arena scratch;
    Arena *arena;
    const AddressSpace *space;
    const CallGraph *graph;
    Trace trace;
    TableWalker tables;
    References found;
    size_t *latest; /* For each function, one more than the index of its latest reference. */
    bool *is_done;  /* For each function, whether it was gone through as a holder or is a test itself. */
    Table(unsigned) helpers; /* By address, the parameters that each passes on as fixtures. */

    /* Of the current holder. */
    const Symbol *holder;
    size_t holder_number;
    unsigned holder_traits;
    size_t first_reference;
    Strings strings;
    Strings endings; /* What follows each underscore in the strings. */
} Collector;

static size_t index_of(const Collector *collector, const Symbol *function)
{
    return (size_t)(function - collector->space->functions.items);
}

static int compare_strings(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static void strings_sort(Strings *strings)
{
    if (strings->count > 1)
        qsort(strings->items, strings->count, sizeof *strings->items, compare_strings);
}

static int compare_name_with_string(const void *key, const void *item)
{
    const Bytes *name = key;
    const char *string = *(const char *const *)item;
    const int order = strncmp((const char *)name->start, string, name->size);
    return order != 0 ? order : -(string[name->size] != '\0');
}

static bool strings_contain(const Strings *strings, Bytes name)
{
    return strings->count > 0 && bsearch(&name, strings->items, strings->count, sizeof *strings->items,
                                         compare_name_with_string) != NULL;
}

static void add_reference(Collector *collector, const Symbol *function, unsigned traits, unsigned evidence)
{
    References *found = &collector->found;
    size_t *latest = &collector->latest[index_of(collector, function)];
    if (*latest <= collector->first_reference || *latest > found->count ||
        found->items[*latest - 1].function != function) {
        vector_add_in(collector->arena, found,
                      (Reference){.function = function,
                                  .function_traits = traits,
                                  .holder = collector->holder_number,
                                  .holder_function = collector->holder,
                                  .holder_traits = collector->holder_traits});
        *latest = found->count;
    }
    found->items[*latest - 1].evidence |= evidence;
}

/* Returns false when `address` is neither a function nor a string. */
static bool note(Collector *collector, uint64_t address, unsigned evidence)
{
    const Symbol *function = trace_resolve(collector->space, address);
    if (function != NULL) {
        if (function != collector->holder)
            add_reference(collector, function, collector->graph->traits[index_of(collector, function)],
                          evidence);
        return true;
    }
    const char *string = space_string(collector->space, address);
    if (string == NULL)
        return false;
    vector_add_in(&collector->scratch, &collector->strings, string);
    if ((collector->graph->in_use & TRAIT_RUNS_LEGACY_CMOCKA) != 0) {
        for (const char *ending = string; (ending = strchr(ending, '_')) != NULL;)
            vector_add_in(&collector->scratch, &collector->endings, ++ending);
    }
    return true;
}

static void note_from_table(void *context, uint64_t address, unsigned evidence)
{
    note(context, address, evidence);
}

static const char *label_of(const Collector *collector, const Call *call, unsigned arguments)
{
    const char *label = NULL;
    for (size_t i = 0; i < TRACE_ARGUMENTS; i++) {
        const char *part =
            (arguments >> i & 1) != 0 ? space_string(collector->space, call->arguments[i]) : NULL;
        if (part != NULL)
            label =
                label == NULL ? part + (part[0] == '/') : path_printf(collector->arena, "%s/%s", label, part);
    }
    return label;
}

static void note_test_argument(Collector *collector, const Call *call, const EntryPoint *entry_point,
                               size_t index)
{
    const Symbol *test = trace_resolve(collector->space, call->arguments[index]);
    if (test == NULL) {
        collector->holder_traits |= TRAIT_PASSES_UNKNOWN_TEST;
    } else if (test != collector->holder) {
        Reference *reference = &collector->found.items[collector->latest[index_of(collector, test)] - 1];
        if (reference->label == NULL)
            reference->label = label_of(collector, call, entry_point->label_arguments);
    }
}

static unsigned fixture_parameters_of(Collector *collector, const Symbol *helper)
{
    unsigned *known = table_find(&collector->helpers, helper->address);
    if (known == NULL) {
        known = table_get(&collector->helpers, helper->address, &collector->scratch);
        *known = call_graph_fixture_parameters(collector->graph, collector->space, helper);
    }
    return *known;
}

static void note_call(Collector *collector, const Call *call)
{
    const Symbol *callee = trace_resolve(collector->space, call->target);
    const unsigned traits = callee != NULL ? collector->graph->traits[index_of(collector, callee)] : 0;
    /* A copy that the compiler specialised, with a suffix to its name, takes other arguments. */
    const EntryPoint *entry_point =
        callee != NULL && strchr(callee->name, '.') == NULL ? entry_point_named(callee->name) : NULL;
    unsigned evidence = EVIDENCE_PASSED;
    if (entry_point == NULL) {
        evidence |= (traits & TRAIT_REGISTERS) != 0 ? EVIDENCE_PASSED_TO_REGISTRAR : 0;
        evidence |= (traits & TRAIT_ADDS_CHECK_FIXTURES) != 0 ? EVIDENCE_PASSED_TO_FIXTURE_WRAPPER : 0;
    }
    for (size_t i = 0; callee != NULL && !symbol_is_imported(callee) && i < TRACE_ARGUMENTS; i++)
        evidence |=
            space_string(collector->space, call->arguments[i]) != NULL ? EVIDENCE_PASSED_WITH_STRING : 0;

    const unsigned fixture_arguments = entry_point != NULL ? entry_point->fixture_arguments
                                       : (traits & TRAIT_REGISTERS) != 0
                                           ? fixture_parameters_of(collector, callee)
                                           : 0;
    for (size_t i = 0; i < TRACE_ARGUMENTS; i++) {
        const bool is_test = entry_point != NULL && (entry_point->test_arguments >> i & 1) != 0;
        const bool is_fixture = (fixture_arguments >> i & 1) != 0;
        const unsigned own =
            (is_test ? EVIDENCE_PASSED_AS_TEST : 0) | (is_fixture ? EVIDENCE_PASSED_AS_FIXTURE : 0);
        if (!note(collector, call->arguments[i], evidence | own) &&
            (evidence & EVIDENCE_PASSED_TO_FIXTURE_WRAPPER) != 0)
            table_walk(&collector->tables, call->arguments[i], EVIDENCE_IN_TABLE_FOR_FIXTURE_WRAPPER);
        if (is_test)
            note_test_argument(collector, call, entry_point, i);
    }
    /* A compiler that inlines Unity's runner calls the test directly. */
    if (callee != NULL && (collector->holder_traits & TRAIT_RUNS_UNITY_TESTS) != 0)
        note(collector, call->target, EVIDENCE_CALLED);
}

static unsigned evidence_of_name(const Collector *collector, const Symbol *function, unsigned evidence)
{
    static const char suffix[] = "_fn";
    const Bytes name = symbol_source_name(function->name);
    const size_t stem = name.size - strlen(suffix);
    if ((evidence & EVIDENCE_CHECK_TEST) != 0 && name.size > strlen(suffix) &&
        memcmp(name.start + stem, suffix, strlen(suffix)) == 0 &&
        strings_contain(&collector->strings, bytes_slice(name, 0, stem)))
        return EVIDENCE_START_TEST;
    if (strings_contain(&collector->strings, name))
        return EVIDENCE_NAMED;
    return strings_contain(&collector->endings, name) ? EVIDENCE_NAMED_AS_FIXTURE : 0;
}

/* Functions that the linker folded share an address, so each of their names gets a look. */
static bool match_names(Collector *collector, size_t index)
{
    const Reference reference = collector->found.items[index];
    bool matched = false;
    for (const Symbol *alias = reference.function; alias != NULL;
         alias = symbol_list_alias(&collector->space->functions, alias)) {
        const unsigned evidence = evidence_of_name(collector, alias, reference.evidence);
        if (evidence != 0 && matched) {
            add_reference(collector, alias, reference.function_traits, reference.evidence | evidence);
        } else if (evidence != 0) {
            collector->found.items[index].function = alias;
            collector->found.items[index].evidence |= evidence;
            matched = true;
        }
    }
    return matched;
}

static void begin_holder(Collector *collector, const Symbol *holder, unsigned traits)
{
    collector->holder = holder;
    collector->holder_number++;
    collector->holder_traits = traits;
    collector->first_reference = collector->found.count;
    collector->strings.count = 0;
    collector->endings.count = 0;
}

static void end_holder(Collector *collector)
{
    References *found = &collector->found;
    if (found->count == collector->first_reference)
        return;
    strings_sort(&collector->strings);
    strings_sort(&collector->endings);
    bool matters = (collector->holder_traits & (TRAIT_REGISTERS | TRAIT_ASSISTS_CMOCKA)) != 0;
    for (size_t i = collector->first_reference, end = found->count; i < end; i++)
        matters |= match_names(collector, i);
    if (!matters)
        found->count = collector->first_reference;

    /* What a test does with the addresses of its helpers is its own affair. */
    for (size_t i = collector->first_reference; i < found->count; i++) {
        Reference *reference = &found->items[i];
        reference->holder_traits = collector->holder_traits;
        const bool is_test = (reference->evidence & (EVIDENCE_NAMED | EVIDENCE_START_TEST)) != 0 &&
                             (collector->holder_traits & TRAIT_REGISTERS) != 0;
        if (is_test && (reference->function_traits & TRAIT_REGISTERS) == 0)
            collector->is_done[index_of(collector, reference->function)] = true;
    }
}

static void collect_from_function(Collector *collector, const Symbol *function, unsigned traits)
{
    const Trace *trace = &collector->trace;
    trace_function(&collector->trace, function);
    begin_holder(collector, function, traits);
    for (size_t i = 0; i < trace->calls.count; i++)
        note_call(collector, &trace->calls.items[i]);
    for (size_t i = 0; i < trace->uses.count; i++) {
        if (!note(collector, trace->uses.items[i].address,
                  trace->uses.items[i].is_stored ? EVIDENCE_STORED : 0))
            table_walk(&collector->tables, trace->uses.items[i].address, 0);
    }
    end_holder(collector);
}

/* AddressSanitizer's constructors refer to every variable, whether the program uses it or not. */
static bool is_instrumentation(const Symbol *function)
{
    static const char *const prefixes[] = {"_sub_I_00099_", "_sub_D_00099_", "asan.module_"};
    for (size_t i = 0; i < sizeof prefixes / sizeof prefixes[0]; i++) {
        if (strncmp(function->name, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    }
    return false;
}

static void collect_from_functions(Collector *collector, unsigned wanted_traits)
{
    const SymbolList *functions = &collector->space->functions;
    for (size_t i = 0; i < functions->count; i++) {
        const unsigned traits = collector->graph->traits[i];
        if ((traits & wanted_traits) == 0 ||
            (traits & (TRAIT_HOLDS_POINTERS | TRAIT_RUNS_UNITY_TESTS)) == 0 || collector->is_done[i])
            continue;
        collector->is_done[i] = true;
        if (!is_instrumentation(&functions->items[i]))
            collect_from_function(collector, &functions->items[i], traits);
    }
}

/* A shared object may export a table that only the program refers to. */
static void collect_from_exported_tables(Collector *collector)
{
    const ElfFile *file = collector->space->file;
    if (elf_file_segment(file, PT_INTERP) != NULL)
        return;
    const SymbolTable exported = symbol_table_open(file, SHT_DYNSYM);
    const SymbolList variables = symbol_list_read(&exported, file, STT_OBJECT, &collector->scratch);
    for (size_t i = 0; i < variables.count; i++) {
        begin_holder(collector, NULL, 0);
        table_walk(&collector->tables, variables.items[i].address, 0);
        end_holder(collector);
    }
}

References references_collect(const AddressSpace *space, const CallGraph *graph, Arena *arena)
{
    Collector collector = {.arena = arena, .space = space, .graph = graph, .trace.space = space};
    collector.latest = arena_alloc(&collector.scratch, space->functions.count, sizeof *collector.latest);
    collector.is_done = arena_alloc(&collector.scratch, space->functions.count, sizeof *collector.is_done);
    table_walker_init(&collector.tables, space, graph, &collector.scratch);
    collector.tables.visit = note_from_table;
    collector.tables.context = &collector;

    /* A table is credited to the first holder that reaches it, so the likeliest go first. */
    collect_from_functions(&collector, TRAIT_CALLS_FRAMEWORK);
    collect_from_functions(&collector, TRAIT_REGISTERS);
    collect_from_functions(&collector, TRAIT_ASSISTS_CMOCKA);
    collect_from_functions(&collector, TRAIT_HOLDS_POINTERS);
    collect_from_exported_tables(&collector);
    trace_deinit(&collector.trace);
    table_release(&collector.helpers);
    arena_release(&collector.scratch);
    return collector.found;
}
