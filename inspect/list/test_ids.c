#include "inspect/list/test_ids.h"

#include "inspect/lib/paths.h"
#include "preload/base/table.h"
#include "preload/base/text.h"

#include <string.h>

enum { CMOCKA_TEST_SIZE = 5 * POINTER_SIZE };

/* What a call is known to have returned: a suite or a case. */
typedef struct Group {
    const char *name;
    const struct Group *suite; /* of a case of Check */
} Group;

typedef struct IdSearch {
    const AddressSpace *space;
    Arena *arena;
    Arena scratch;
    Trace trace;
    Group *groups; /* one for each call */
    Table(Reference) by_address;
    /* CMocka's arrays and Unity's calls do not lead to their suite, which is known if the holder has only
     * one. */
    const char *only_suite;
    bool has_other_suites;
} IdSearch;

static const char *string_argument(const IdSearch *search, const Call *call, size_t index)
{
    return space_string(search->space, call->arguments[index]);
}

static Group *group_argument(const IdSearch *search, const Call *call, size_t index)
{
    const uint64_t maker = call->arguments[index] - TRACE_RESULT(0);
    return maker < search->trace.calls.count && search->groups[maker].name != NULL ? &search->groups[maker]
                                                                                   : NULL;
}

static void give_id(IdSearch *search, uint64_t address, const char *suite, const char *name)
{
    const Symbol *function = trace_resolve(search->space, address);
    Reference *reference = function != NULL ? table_find(&search->by_address, function->address) : NULL;
    if (reference != NULL && reference->id == NULL && suite != NULL && name != NULL)
        reference->id = path_printf(search->arena, "%s%s%s", suite, suite[0] != '\0' ? "/" : "", name);
}

static void note_suite(IdSearch *search, const char *name)
{
    search->has_other_suites |=
        name == NULL || (search->only_suite != NULL && strcmp(name, search->only_suite) != 0);
    search->only_suite = name;
}

static void read_cmocka_group(IdSearch *search, const Call *call)
{
    const AddressSpace *space = search->space;
    const char *group = string_argument(search, call, 0);
    const Symbol *table = symbol_list_at(&space->variables, call->arguments[1]);
    const uint64_t size = table != NULL && table->address == call->arguments[1]
                              ? bytes_slice(space_bytes(space, table->address), 0, table->size).size
                              : 0;
    bool is_whole = size > 0;
    for (uint64_t at = 0; at + CMOCKA_TEST_SIZE <= size; at += CMOCKA_TEST_SIZE) {
        const char *name = space_string(space, space_pointer(space, table->address + at));
        give_id(search, space_pointer(space, table->address + at + POINTER_SIZE), group, name);
        is_whole &= name != NULL && group != NULL;
    }
    /* An array that is filled while the program runs. */
    if (!is_whole)
        note_suite(search, group);
}

static void read_check_test(IdSearch *search, const Call *call)
{
    const AddressSpace *space = search->space;
    const Group *owner = group_argument(search, call, 0);
    if (owner == NULL || owner->suite == NULL)
        return;
    const char *path = path_printf(&search->scratch, "%s/%s", owner->suite->name, owner->name);
    /* Since Check 0.13 the argument is a TTest, which starts with the name and the function. */
    const uint64_t test = call->arguments[1];
    if (trace_resolve(space, test) != NULL)
        give_id(search, test, path, string_argument(search, call, 2));
    else
        give_id(search, space_pointer(space, test + POINTER_SIZE), path,
                space_string(space, space_pointer(space, test)));
}

static const char *unity_suite(Arena *arena, const char *file)
{
    if (file == NULL)
        return NULL;
    const char *name = path_base_name(file);
    const char *dot = strrchr(name, '.');
    return dot != NULL && strcmp(dot, ".c") == 0 ? arena_copy(arena, name, (size_t)(dot - name)) : name;
}

static void read_suites(IdSearch *search, const char *callee, size_t index)
{
    const Call *call = &search->trace.calls.items[index];
    if (strcmp(callee, "suite_create") == 0 || strcmp(callee, "tcase_create") == 0 ||
        strcmp(callee, "CU_add_suite") == 0 || strcmp(callee, "CU_add_suite_with_setup_and_teardown") == 0)
        search->groups[index].name = string_argument(search, call, 0);
    else if (strcmp(callee, "suite_add_tcase") == 0 && group_argument(search, call, 1) != NULL)
        group_argument(search, call, 1)->suite = group_argument(search, call, 0);
    else if (strcmp(callee, "_cmocka_run_group_tests") == 0)
        read_cmocka_group(search, call);
    else if (strcmp(callee, "_run_tests") == 0 || strcmp(callee, "_run_group_tests") == 0)
        note_suite(search, "tests");
    else if (strcmp(callee, "UnityBegin") == 0 || strcmp(callee, "UnitySetTestFile") == 0)
        note_suite(search, unity_suite(&search->scratch, string_argument(search, call, 0)));
}

static void read_tests(IdSearch *search, const char *callee, const Call *call)
{
    const EntryPoint *entry_point = entry_point_named(callee);
    const char *path = string_argument(search, call, 0);
    if (strcmp(callee, "_tcase_add_test") == 0)
        read_check_test(search, call);
    else if (strcmp(callee, "CU_add_test") == 0 && group_argument(search, call, 0) != NULL)
        give_id(search, call->arguments[2], group_argument(search, call, 0)->name,
                string_argument(search, call, 1));
    else if (strcmp(callee, "UnityTestRunner") == 0)
        give_id(search, call->arguments[1], string_argument(search, call, 4),
                string_argument(search, call, 5));
    else if (entry_point != NULL && strncmp(callee, "g_test_add_", strlen("g_test_add_")) == 0 &&
             path != NULL && path[0] == '/')
        give_id(search, call->arguments[__builtin_ctz(entry_point->test_arguments)], "", path + 1);
}

/* "" for a copy that the compiler has specialised, which takes other arguments. */
static const char *callee_name(IdSearch *search, const Call *call)
{
    const Symbol *callee = trace_resolve(search->space, call->target);
    return callee == NULL || strchr(callee->name, '.') != NULL
               ? ""
               : arena_copy(&search->scratch, callee->name, strcspn(callee->name, "@"));
}

/* It may be given some of the holder's tests, and run them under another name. */
static bool runs_a_group_itself(const IdSearch *search, const CallGraph *graph, const Call *call)
{
    const Symbol *callee = trace_resolve(search->space, call->target);
    const unsigned traits = callee != NULL ? graph->traits[callee - search->space->functions.items] : 0;
    return (traits & TRAIT_FRAMEWORK) == 0 && (traits & (TRAIT_RUNS_CMOCKA | TRAIT_RUNS_LEGACY_CMOCKA)) != 0;
}

static void search_holder(const AddressSpace *space, const CallGraph *graph, const Symbol *holder,
                          Reference *references, size_t count, Arena *arena)
{
    IdSearch search = {.space = space, .arena = arena, .trace = {.space = space, .follows_results = true}};
    trace_function(&search.trace, holder);
    const size_t calls = search.trace.calls.count;
    search.groups = arena_alloc(&search.scratch, calls, sizeof *search.groups);
    /* Where the linker has folded functions, an address does not tell which test is meant. */
    for (size_t i = 0; i < count; i++) {
        const Symbol *first = space_function(space, references[i].function->address);
        if (first != NULL && symbol_list_alias(&space->functions, first) == NULL)
            table_add(&search.by_address, first->address, &references[i]);
    }
    for (size_t i = 0; i < calls; i++) {
        read_suites(&search, callee_name(&search, &search.trace.calls.items[i]), i);
        search.has_other_suites |= runs_a_group_itself(&search, graph, &search.trace.calls.items[i]);
    }
    VECTOR_EACH (call, &search.trace.calls)
        read_tests(&search, callee_name(&search, call), call);
    for (size_t i = 0; search.only_suite != NULL && !search.has_other_suites && i < count; i++) {
        const Bytes name = symbol_source_name(references[i].function->name);
        if (references[i].id == NULL && (references[i].evidence & EVIDENCE_NAMED) != 0)
            references[i].id =
                path_printf(arena, "%s/%.*s", search.only_suite, (int)name.size, (const char *)name.start);
    }
    table_release(&search.by_address);
    trace_deinit(&search.trace);
    arena_release(&search.scratch);
}

void test_ids_find(const AddressSpace *space, const CallGraph *graph, References *references, Arena *arena)
{
    for (size_t start = 0, end = 0; start < references->count; start = end) {
        Reference *first = &references->items[start];
        while (end < references->count && references->items[end].holder == first->holder)
            end++;
        if ((first->holder_traits & TRAIT_REGISTERS) != 0 && first->holder_function != NULL)
            search_holder(space, graph, first->holder_function, first, end - start, arena);
    }
}
