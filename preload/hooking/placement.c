#include "preload/hooking/placement.h"

#include "preload/hooking/discovery.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/symtab.h"

#define ANY_PROGRAM "set REPEAT_SCOPE=process"

static void look_up_exports(Framework *framework, const DynamicTables *tables)
{
    for (Symbol *symbol = framework->symbols; symbol < framework->symbols + framework->symbol_count;
         symbol++) {
        const ElfW(Sym) *found = tables_find(tables, symbol->name);
        symbol->address = found != NULL ? (void *)(tables->module->l_addr + found->st_value) : NULL;
        symbol->size = found != NULL ? found->st_size : 0;
        symbol->is_altered = symbol->is_hooked = false;
    }
}

static const char *explain_symtab(SymtabResult result)
{
    switch (result) {
    case SYMTAB_STRIPPED:
        return "is linked in and the file is stripped; link without stripping, or " ANY_PROGRAM;
    case SYMTAB_NO_LIBELF:
        return "is linked in, and finding it takes libelf.so.1; install that, or " ANY_PROGRAM;
    case SYMTAB_UNREADABLE:
        return "is linked in and the file's symbols could not be read; " ANY_PROGRAM;
    default:
        return NULL;
    }
}

static bool comes_after_us(const Module *module)
{
    const Module *later = module_own();
    while (later != NULL && later != module)
        later = later->l_next;
    return later != NULL;
}

static bool is_interposed(const Symbol *symbol, const DynamicTables *tables, bool is_only_a_library)
{
    if (symbol->calls == CALLED_UNSEEN || !comes_after_us(tables->module) ||
        tables_find(tables, symbol->name) == NULL)
        return false;
    return (is_only_a_library && symbol->calls == CALLED_OUTSIDE) || tables_relocate(tables, symbol->name);
}

/* The first essential symbol that could not be hooked, or NULL. */
static const Symbol *hook_symbols(Framework *framework, const DynamicTables *tables, bool may_patch,
                                  bool *has_patched)
{
    const bool is_only_a_library = !may_patch || module_is_library_of(framework, tables->module);
    for (Symbol *symbol = framework->symbols; symbol < framework->symbols + framework->symbol_count;
         symbol++) {
        if (symbol->hook == NULL || (symbol->address == NULL && !symbol->is_altered))
            continue;
        symbol->is_hooked = is_interposed(symbol, tables, is_only_a_library);
        /* A copy that came with dlopen() is hooked again each time that its turn comes. */
        void *original = patch_original_of(symbol->address);
        if (original == NULL && !symbol->is_hooked && !symbol->is_altered && may_patch)
            original = patch_function(symbol->address, symbol->size, symbol->hook);
        if (original != NULL) {
            symbol->address = original;
            symbol->is_hooked = true;
            *has_patched |= symbol->calls == CALLED_OUTSIDE;
        }
        if (!symbol->is_hooked && symbol->is_essential)
            return symbol;
    }
    return NULL;
}

void framework_place_hooks(Framework *framework, const Module *module, bool may_patch, Text *how,
                           Text *obstacle)
{
    const DynamicTables tables = module_tables(module);
    framework->module = module;
    framework->is_hooked = false;
    look_up_exports(framework, &tables);
    const char *problem = NULL;
    if (may_patch && !module_is_library_of(framework, module)) {
        const SymtabResult result = symtab_look_up(module, framework->symbols, framework->symbol_count);
        problem = module_exports(framework, &tables) ? NULL : explain_symtab(result);
    }
    if (problem != NULL) {
        text_printf(obstacle, "%s %s", framework->name, problem);
        return;
    }
    problem = framework->examine(module);
    if (problem != NULL) {
        text_printf(obstacle, "%s; " ANY_PROGRAM, problem);
        return;
    }
    bool has_patched = false;
    const Symbol *missed = hook_symbols(framework, &tables, may_patch, &has_patched);
    if (missed != NULL) {
        text_printf(obstacle, "%s's %s %s" ANY_PROGRAM, framework->name, missed->name,
                    missed->is_altered
                        ? "was rewritten by link-time optimisation; build the framework without it, or "
                        : "cannot be patched here; link the framework as a shared library, or ");
        return;
    }
    framework->is_hooked = true;
    text_printf(how, "%s%s in %s by %s", how->length > 0 ? " and " : "", framework->name,
                module->l_name[0] != '\0' ? path_base_name(module->l_name) : "the program",
                has_patched ? "patching" : "interposition");
}
