#include "preload/hooking/placement.h"

#include "preload/base/arena.h"
#include "preload/base/vector.h"
#include "preload/hooking/discovery.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/segments.h"
#include "preload/hooking/symtab.h"
#include "preload/linux/process.h"

#define ANY_PROGRAM "set REPEAT_SCOPE=process"

/* A program that uses a library's variable has the one copy that both of them use. */
static void *address_of(const DynamicTables *tables, const ElfW(Sym) * found, const char *name)
{
    const DynamicTables program = module_tables(module_first());
    const ElfW(Sym) *copy = ELF64_ST_TYPE(found->st_info) == STT_OBJECT ? tables_find(&program, name) : NULL;
    return (void *)(copy != NULL ? program.module->l_addr + copy->st_value
                                 : tables->module->l_addr + found->st_value);
}

static void look_up_exports(Adapter *adapter, const DynamicTables *tables)
{
    for (size_t i = 0; i < adapter->framework->symbol_count; i++) {
        Symbol *symbol = &adapter->symbols[i];
        const ElfW(Sym) *found = tables_find(tables, adapter->framework->symbols[i].name);
        *symbol = (Symbol){.hook = symbol->hook, .marks_failure = symbol->marks_failure};
        if (found != NULL) {
            symbol->address = address_of(tables, found, adapter->framework->symbols[i].name);
            symbol->size = found->st_size;
        }
    }
}

static const char *explain_symtab(SymtabResult result)
{
    switch (result) {
    case SYMTAB_STRIPPED:
        return "is linked in and the file is stripped; link without stripping, or " ANY_PROGRAM;
    case SYMTAB_UNREADABLE:
        return "is linked in and the file's symbols could not be read; " ANY_PROGRAM;
    default:
        return NULL;
    }
}

static bool is_interposed(const FrameworkSymbol *symbol, const DynamicTables *tables, bool is_only_a_library)
{
    if (symbol->use == HOOKED_BY_PATCH || !module_comes_after_us(tables->module) ||
        tables_find(tables, symbol->name) == NULL)
        return false;
    return (is_only_a_library && symbol->use == HOOKED_OUTSIDE) || tables_relocate(tables, symbol->name);
}

/* A wrapper between us and the framework gets the calls that it would get without us. */
static void *next_definition(const Adapter *adapter, const char *name, void *own_definition)
{
    for (const Module *module = module_own()->l_next; module != adapter->module; module = module->l_next) {
        const DynamicTables tables = module_tables(module);
        const ElfW(Sym) *found = tables_find(&tables, name);
        if (found != NULL && !module_is_called(module, "librepeat.so") &&
            module_is_wrapper(adapter->framework, &tables))
            return (void *)(module->l_addr + found->st_value);
    }
    return own_definition;
}

/*
 * A compiler may inline a virtual function behind a test that the table still holds its address. The patch
 * would then never be reached.
 */
static bool redirect_virtual_calls(const Adapter *adapter, const Symbol *function)
{
    for (size_t i = 0; i < adapter->framework->symbol_count; i++) {
        const Symbol *table = &adapter->symbols[i];
        const size_t count =
            adapter->framework->symbols[i].use == VIRTUAL_TABLE ? table->size / sizeof(Code) : 0;
        for (size_t entry = 0; entry < count; entry++) {
            Code *slot = (Code *)table->address + entry;
            if (*slot == (Code)function->address && !module_write_pointer(slot, function->hook))
                return false;
        }
    }
    return true;
}

static bool is_to_be_hooked(const Symbol *symbol)
{
    return symbol->hook != NULL && (symbol->address != NULL || symbol->is_altered);
}

static void patch_symbols(const Adapter *adapter)
{
    Vector(PatchRequest) requests = {0};
    for (const Symbol *symbol = adapter->symbols;
         symbol < adapter->symbols + adapter->framework->symbol_count; symbol++) {
        /* A copy that came with dlopen() is hooked again each time that its turn comes. */
        if (is_to_be_hooked(symbol) && !symbol->is_hooked && !symbol->is_altered &&
            patch_original_of(symbol->address) == NULL)
            vector_add(
                &requests,
                (PatchRequest){.function = symbol->address, .size = symbol->size, .hook = symbol->hook});
    }
    /* The code between two of them cannot run meanwhile, neither in a signal handler nor in another thread.
     */
    sigset_t mask;
    signal_block_all(&mask);
    const size_t at_once = process_has_threads() ? 1 : requests.count;
    for (size_t done = 0; done < requests.count; done += at_once)
        patch_functions(requests.items + done, at_once);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    vector_release(&requests);
}

/* The first essential symbol that could not be hooked, or NULL. */
static const Symbol *hook_symbols(Adapter *adapter, size_t runner, const DynamicTables *tables,
                                  bool may_patch, bool *has_patched)
{
    const Framework *framework = adapter->framework;
    const bool is_only_a_library = !may_patch || module_is_framework_library(framework, tables);
    for (size_t i = 0; i < framework->symbol_count; i++) {
        Symbol *symbol = &adapter->symbols[i];
        symbol->is_hooked =
            is_to_be_hooked(symbol) && is_interposed(&framework->symbols[i], tables, is_only_a_library);
    }
    if (may_patch)
        patch_symbols(adapter);
    const Symbol *missed = NULL;
    for (size_t i = 0; i < framework->symbol_count; i++) {
        const FrameworkSymbol *wanted = &framework->symbols[i];
        Symbol *symbol = &adapter->symbols[i];
        if (!is_to_be_hooked(symbol))
            continue;
        void *original = patch_original_of(symbol->address);
        if (original != NULL) {
            symbol->is_hooked = redirect_virtual_calls(adapter, symbol);
            symbol->address = original;
            *has_patched |= wanted->use == HOOKED_OUTSIDE || i == runner;
        } else if (symbol->is_hooked) {
            symbol->address = next_definition(adapter, wanted->name, symbol->address);
        }
        if (missed == NULL && !symbol->is_hooked && (wanted->is_essential || i == runner))
            missed = symbol;
    }
    return missed;
}

static Examination examine(const Adapter *adapter)
{
    const Framework *framework = adapter->framework;
    Arena arena = {0};
    SymbolFacts *facts = arena_alloc(&arena, framework->symbol_count, sizeof *facts);
    for (size_t i = 0; i < framework->symbol_count; i++) {
        const Symbol *symbol = &adapter->symbols[i];
        facts[i] = (SymbolFacts){
            .is_defined = symbol->address != NULL, .is_altered = symbol->is_altered, .size = symbol->size};
        if (symbol->address != NULL && framework->symbols[i].use == READ_AS_INT)
            facts[i].value = *(const int *)symbol->address;
    }
    const Examination examination = framework->examine(adapter->module->l_name, facts);
    arena_release(&arena);
    return examination;
}

static bool accept_copy(const Adapter *adapter, const Examination *examination, Text *obstacle)
{
    const char *name = adapter->framework->name;
    if (examination->fault == COPY_HAS_UNKNOWN_VERSION) {
        text_printf(obstacle, "this version of %s is not one of %s, so its layout is unknown; " ANY_PROGRAM,
                    name, adapter->framework->versions);
        return false;
    }
    if (examination->fault == COPY_LACKS_SYMBOL) {
        text_printf(obstacle,
                    "%s's %s has been inlined or has no symbol; build %s without link-time optimisation, "
                    "or " ANY_PROGRAM,
                    name, examination->missing, name);
        return false;
    }
    if (examination->fault == COPY_LACKS_FEATURE) {
        text_printf(obstacle, "this %s was built without %s; " ANY_PROGRAM, name, examination->missing);
        return false;
    }
    const char *problem = adapter->prepare != NULL ? adapter->prepare(adapter->module, examination) : NULL;
    if (problem != NULL)
        text_printf(obstacle, "%s; " ANY_PROGRAM, problem);
    return problem == NULL;
}

void adapter_place_hooks(Adapter *adapter, const Module *module, bool may_patch, Text *how, Text *obstacle)
{
    const Framework *framework = adapter->framework;
    const DynamicTables tables = module_tables(module);
    adapter->module = module;
    adapter->is_hooked = false;
    look_up_exports(adapter, &tables);
    if (may_patch && !module_is_framework_library(framework, &tables)) {
        const char *problem = explain_symtab(symtab_look_up(module, framework, adapter->symbols));
        if (problem != NULL && !module_exports(framework, &tables)) {
            text_printf(obstacle, "%s %s", framework->name, problem);
            return;
        }
    }
    const Examination examination = examine(adapter);
    if (!accept_copy(adapter, &examination, obstacle))
        return;
    bool has_patched = false;
    const Symbol *missed = hook_symbols(adapter, examination.runner, &tables, may_patch, &has_patched);
    if (missed != NULL) {
        text_printf(obstacle, "%s's %s %s" ANY_PROGRAM, framework->name,
                    framework->symbols[missed - adapter->symbols].name,
                    missed->is_altered
                        ? "was rewritten by link-time optimisation; build the framework without it, or "
                        : "cannot be patched here; link the framework as a shared library, or ");
        return;
    }
    adapter->is_hooked = true;
    text_printf(how, "%s%s in %s by %s", how->length > 0 ? " and " : "", framework->name,
                module->l_name[0] != '\0' ? path_base_name(module->l_name) : "the program",
                has_patched ? "patching" : "interposition");
}
