#include "inspect/list/listing.h"

#include "inspect/binary/executable/framework_use.h"
#include "inspect/list/fixed_names.h"
#include "inspect/list/test_ids.h"

#include <stdlib.h>
#include <string.h>

typedef struct Lister {
    Listing *listing;
    const Executable *program;
    Problem *problem;
    bool uses[CLASSIFIER_COUNT];
} Lister;

/* The work on one binary. `definitions` runs parallel to the references. */
typedef struct Survey {
    Arena arena;
    Binary binary;
    References references;
    Definition *definitions;
    Problem folding;
} Survey;

static Problem *new_warning(Listing *listing)
{
    return vector_add_in(&listing->arena, &listing->warnings, (Problem){0});
}

static bool imports_from_a_framework(const LoadedFile *part)
{
    static const char *const assertions[] = {"_assert_true", "_assert_int_equal", "_assert_string_equal",
                                             "_fail"};
    const SymbolTable table = symbol_table_open(&part->file, SHT_DYNSYM);
    for (size_t i = 0; i < table.count; i++) {
        GElf_Sym entry;
        const char *name = symbol_table_entry(&table, i, &entry);
        if (name == NULL || entry.st_shndx != SHN_UNDEF)
            continue;
        if (entry_point_named(name) != NULL)
            return true;
        for (size_t k = 0; k < sizeof assertions / sizeof assertions[0]; k++) {
            if (strcmp(name, assertions[k]) == 0)
                return true;
        }
    }
    return false;
}

static bool may_hold_tests(Lister *lister, const LoadedFile *part)
{
    bool result = false;
    for (size_t i = 0; i < frameworks_count(); i++) {
        const Framework *framework = frameworks_at(i);
        FrameworkUse use;
        if (framework_use_find(framework, part, lister->program, &use)) {
            for (size_t k = 0; k < CLASSIFIER_COUNT; k++)
                lister->uses[k] |= strcmp(classifiers[k].framework, framework->word) == 0;
            if (use.is_shared)
                return false;
            result = true;
        }
        /* A framework with entries is part of a library that is mostly used for other things. */
        for (size_t k = 0; framework->entries == NULL && k < part->dynamic.needed.count; k++)
            result |= file_name_is_among(part->dynamic.needed.items[k], framework->libraries) ||
                      file_name_is_among(part->dynamic.needed.items[k], framework->carriers);
    }
    return result || imports_from_a_framework(part);
}

/* Looks in `part` for the imported functions that no earlier part has defined. */
static void define_imports(const Lister *lister, Survey *survey, const LoadedFile *part, bool *is_pending)
{
    const References *references = &survey->references;
    const SymbolTable exported = symbol_table_open(&part->file, SHT_DYNSYM);
    Definition *wanted = arena_alloc(&survey->arena, references->count, sizeof *wanted);
    size_t *owners = arena_alloc(&survey->arena, references->count, sizeof *owners);
    size_t count = 0;
    for (size_t i = 0; i < references->count; i++) {
        GElf_Sym entry;
        if (is_pending[i] &&
            symbol_table_find(&exported, references->items[i].function->name, true, &entry)) {
            is_pending[i] = false;
            owners[count] = i;
            wanted[count++] = (Definition){.address = entry.st_value, .name = survey->definitions[i].name};
        }
    }
    if (count == 0)
        return;
    Binary binary;
    binary_init(&binary, &part->file);
    definitions_find(&binary, wanted, count, DETAIL_SIGNATURE, lister->problem);
    for (size_t i = 0; i < count; i++) {
        Definition *definition = &survey->definitions[owners[i]];
        definition->file = arena_string(&survey->arena, wanted[i].file);
        definition->line = wanted[i].line;
        definition->signature = wanted[i].signature;
    }
    binary_deinit(&binary);
}

static void define_references(const Lister *lister, Survey *survey)
{
    const size_t count = survey->references.count;
    survey->definitions = arena_alloc(&survey->arena, count, sizeof *survey->definitions);
    bool *is_pending = arena_alloc(&survey->arena, count, sizeof *is_pending);
    bool any_pending = false;
    for (size_t i = 0; i < count; i++) {
        const Symbol *function = survey->references.items[i].function;
        const Bytes name = symbol_source_name(function->name);
        /* No unit has code at address 0, so the imports are left alone for now. */
        is_pending[i] = symbol_is_imported(function);
        any_pending |= is_pending[i];
        survey->definitions[i].address = is_pending[i] ? 0 : function->address;
        survey->definitions[i].name = arena_copy(&survey->arena, (const char *)name.start, name.size);
    }
    definitions_find(&survey->binary, survey->definitions, count, DETAIL_SIGNATURE, lister->problem);
    for (const LoadedFile *part = lister->program->first; any_pending && part != NULL; part = part->next)
        define_imports(lister, survey, part, is_pending);
}

static Item *new_item(Listing *listing)
{
    return vector_add_in(&listing->arena, &listing->all, (Item){0});
}

static void add_item(Listing *listing, ItemKind kind, const char *framework, const Reference *reference,
                     const Definition *definition)
{
    /* DWARF may describe folded code under the name of its twin. */
    const Bytes name = symbol_source_name(reference->function->name);
    const char *function = arena_copy(&listing->arena, (const char *)name.start, name.size);
    const size_t suffix = (reference->evidence & EVIDENCE_START_TEST) != 0 ? strlen("_fn") : 0;
    const bool is_its_own = strcmp(function, definition->name) == 0;
    const char *label = kind == ITEM_TEST ? arena_string(&listing->arena, reference->label) : NULL;
    /* The function of unity_fixture's TEST(group, name) is TEST_group_name_. */
    const bool goes_by_label = label != NULL && (reference->holder_traits & TRAIT_RUNS_UNITY_TESTS) != 0;
    *new_item(listing) = (Item){
        .kind = kind,
        .framework = framework,
        .name = goes_by_label ? label : arena_copy(&listing->arena, function, name.size - suffix),
        .label = label,
        .id = kind == ITEM_TEST ? arena_string(&listing->arena, reference->id) : NULL,
        .function = function,
        .file = is_its_own ? arena_string(&listing->arena, definition->file) : NULL,
        .line = is_its_own ? definition->line : 0,
        .address = definition->address,
    };
}

/* A function that is registered without its name can be any of those that the linker folded into it. */
static void warn_if_folded(Survey *survey, const Reference *reference, const Item *item)
{
    if ((reference->evidence & (EVIDENCE_NAMED | EVIDENCE_NAMED_AS_FIXTURE | EVIDENCE_START_TEST)) != 0 ||
        symbol_is_imported(reference->function))
        return;
    const SymbolList *functions = &survey->binary.functions;
    const Symbol *alias = symbol_list_at(functions, item->address);
    while (alias != NULL && symbol_is_named(alias->name, item->function))
        alias = symbol_list_alias(functions, alias);
    if (alias != NULL)
        problem_note(&survey->folding, survey->binary.file->path,
                     "identical functions share an address, so %s may stand for %s and others; "
                     "link without --icf",
                     item->function, alias->name);
}

static void classify_holder(const Lister *lister, Survey *survey, const Classifier *classifier, size_t start,
                            size_t end)
{
    bool has_tests = false;
    for (size_t i = start; i < end && !has_tests; i++)
        has_tests = classifier->classify(&(Candidate){&survey->references.items[i],
                                                      survey->definitions[i].signature, false}) == ITEM_TEST;
    for (size_t i = start; i < end; i++) {
        const Reference *reference = &survey->references.items[i];
        const ItemKind kind =
            classifier->classify(&(Candidate){reference, survey->definitions[i].signature, has_tests});
        if (kind == ITEM_NEITHER)
            continue;
        Listing *listing = lister->listing;
        add_item(listing, kind, classifier->framework, reference, &survey->definitions[i]);
        warn_if_folded(survey, reference, &listing->all.items[listing->all.count - 1]);
    }
}

static void classify_references(const Lister *lister, Survey *survey)
{
    const References *references = &survey->references;
    for (size_t start = 0, end = 0; start < references->count; start = end) {
        while (end < references->count && references->items[end].holder == references->items[start].holder)
            end++;
        for (size_t i = 0; i < CLASSIFIER_COUNT; i++) {
            if (lister->uses[i])
                classify_holder(lister, survey, &classifiers[i], start, end);
        }
    }
}

static void add_fixed_names(const Lister *lister, Survey *survey, const SymbolList *variables,
                            bool runs_unity)
{
    const FixedNames found =
        fixed_names_find(&survey->binary, variables, runs_unity, &survey->arena, lister->problem);
    Arena *arena = &lister->listing->arena;
    for (size_t i = 0; i < found.count; i++) {
        const FixedName *one = &found.items[i];
        *new_item(lister->listing) = (Item){.kind = one->kind,
                                            .framework = one->framework,
                                            .name = arena_string(arena, one->name),
                                            .id = one->is_whole_id ? arena_string(arena, one->name) : NULL,
                                            .function = arena_string(arena, one->definition.name),
                                            .file = arena_string(arena, one->definition.file),
                                            .line = one->definition.line,
                                            .address = one->definition.address};
    }
}

/* Returns whether the part has the symbols that it takes to find tests. */
static bool survey_part(Lister *lister, const LoadedFile *part)
{
    Survey survey = {0};
    AddressSpace space;
    CallGraph graph;
    binary_init(&survey.binary, &part->file);
    space_init(&space, &survey.binary);
    call_graph_init(&graph, &space);
    for (size_t i = 0; i < CLASSIFIER_COUNT; i++)
        lister->uses[i] |= (graph.in_use & classifiers[i].traits) != 0;
    const bool runs_unity = (graph.in_use & TRAIT_RUNS_UNITY_TESTS) != 0;
    const size_t count_before = lister->listing->all.count;
    survey.references = references_collect(&space, &graph, &survey.arena);
    test_ids_find(&space, &graph, &survey.references, &survey.arena);
    call_graph_deinit(&graph);
    define_references(lister, &survey);
    classify_references(lister, &survey);
    add_fixed_names(lister, &survey, &space.variables, runs_unity);

    const bool has_symbols = survey.binary.has_local_symbols;
    if (problem_occurred(&survey.binary.warning))
        *new_warning(lister->listing) = survey.binary.warning;
    if (problem_occurred(&survey.folding))
        *new_warning(lister->listing) = survey.folding;
    if (!has_symbols)
        problem_note(new_warning(lister->listing), part->file.path,
                     "it is stripped, so its tests are not listed");
    else if (survey.binary.debug == NULL &&
             (survey.references.count > 0 || lister->listing->all.count > count_before))
        problem_note(
            new_warning(lister->listing), part->file.path,
            "it has no debug info, so there are no files or lines and the list is less sure; build with -g");
    space_deinit(&space);
    binary_deinit(&survey.binary);
    arena_release(&survey.arena);
    return has_symbols;
}

static int compare_items(const void *left, const void *right)
{
    const Item *first = left;
    const Item *second = right;
    if (first->kind != second->kind)
        return first->kind < second->kind ? -1 : 1;
    const int files =
        strcmp(first->file != NULL ? first->file : "", second->file != NULL ? second->file : "");
    if (files != 0)
        return files;
    if (first->line != second->line)
        return first->line < second->line ? -1 : 1;
    const int names = strcmp(first->name, second->name);
    /* A static function from a header is one function, however many copies there are. */
    if (names != 0 || first->file != NULL)
        return names;
    return (first->address > second->address) - (first->address < second->address);
}

static void sort_and_merge(Listing *listing)
{
    if (listing->all.count == 0)
        return;
    qsort(listing->all.items, listing->all.count, sizeof *listing->all.items, compare_items);
    size_t kept = 1;
    for (size_t i = 1; i < listing->all.count; i++) {
        if (compare_items(&listing->all.items[kept - 1], &listing->all.items[i]) != 0)
            listing->all.items[kept++] = listing->all.items[i];
        else if (listing->all.items[kept - 1].id == NULL)
            listing->all.items[kept - 1].id = listing->all.items[i].id;
    }
    listing->all.count = kept;
}

bool listing_init(Listing *listing, const Executable *program, Problem *problem)
{
    *listing = (Listing){0};
    Lister lister = {.listing = listing, .program = program, .problem = problem};
    const ElfFile *file = &program->first->file;
    if (!space_can_read(file))
        return PROBLEM(problem, file->path,
                       "it is for another machine (ELF machine %u); list reads x86-64 and AArch64",
                       file->header.e_machine);

    const bool program_uses_framework = may_hold_tests(&lister, program->first);
    Vector(const LoadedFile *) holders = {0};
    vector_add_in(&listing->arena, &holders, program->first);
    for (const LoadedFile *part = program->first->next; part != NULL; part = part->next) {
        if (!elf_file_is_open(&part->file))
            problem_note(new_warning(listing), part->name, "not found, so any tests in it are not listed");
        if (may_hold_tests(&lister, part))
            vector_add_in(&listing->arena, &holders, part);
    }
    if (holders.count == 1 && !program_uses_framework) {
        problem_note(new_warning(listing), file->path, "it uses no test framework that librepeat knows");
        return true;
    }
    bool any_symbols = false;
    for (size_t i = 0; i < holders.count; i++)
        any_symbols |= survey_part(&lister, holders.items[i]);
    if (!any_symbols)
        problem_note(problem, file->path,
                     "it is stripped; give the program as it was built, or put its debug file beside it");
    sort_and_merge(listing);
    return !problem_occurred(problem);
}

void listing_deinit(Listing *listing)
{
    arena_release(&listing->arena);
}
