/*
 * Only what a module holds decides, never where it lies or what it is called. Every process runs this, so the
 * cheap signs come first: exports, then imports, and only then a search of the module's constants.
 */
#include "preload/hooking/discovery.h"

#include "preload/base/arena.h"
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/hooking/own_libc.h"
#include "preload/hooking/segments.h"
#include "preload/hooking/symtab.h"

#include <string.h>

enum { LONGEST_IMPORT = 128, SMALL_CONSTANTS = 384 * 1024, SMALLEST_SYMBOL_TABLE = 1024 };

/* The usual stripped file has its section headers right behind what is loaded, which shows without a system
 * call. */
static bool has_no_room_for_symbols(const Module *module)
{
    const struct dl_phdr_info segments = module_segments(module);
    const ElfW(Ehdr) *header = NULL;
    ElfW(Off) end = 0;
    for (const ElfW(Phdr) *load = segments.dlpi_phdr; load < segments.dlpi_phdr + segments.dlpi_phnum;
         load++) {
        if (load->p_type != PT_LOAD)
            continue;
        if (load->p_offset > end + load->p_align)
            return false;
        if (load->p_offset == 0 && (load->p_flags & PF_R) != 0)
            header = (const void *)(segments.dlpi_addr + load->p_vaddr);
        end = load->p_offset + load->p_filesz;
    }
    return header != NULL && header->e_shstrndx + 1 == header->e_shnum &&
           header->e_shoff - end < SMALLEST_SYMBOL_TABLE;
}

/* False in doubt. */
static bool is_stripped(const Module *module)
{
    static const Module *latest;
    static bool was_stripped;
    if (module == latest)
        return was_stripped;
    latest = module;
    was_stripped = has_no_room_for_symbols(module) || symtab_is_missing(module);
    return was_stripped;
}

/* Every linker puts the constants in the segment that has the index of the unwind tables. NULL without one.
 */
static const ElfW(Phdr) * find_constants(const struct dl_phdr_info *segments)
{
    const ElfW(Phdr) *end = segments->dlpi_phdr + segments->dlpi_phnum;
    for (const ElfW(Phdr) *index = segments->dlpi_phdr; index < end; index++) {
        for (const ElfW(Phdr) *load = segments->dlpi_phdr; index->p_type == PT_GNU_EH_FRAME && load < end;
             load++) {
            if (load->p_type == PT_LOAD && index->p_vaddr - load->p_vaddr < load->p_filesz)
                return load;
        }
    }
    return NULL;
}

static bool holds_signature(const struct dl_phdr_info *segments, const char *dotted)
{
    const ElfW(Phdr) *constants = find_constants(segments);
    for (size_t i = segments->dlpi_phnum; i-- > 0;) {
        const ElfW(Phdr) *header = &segments->dlpi_phdr[i];
        const bool is_read_only = header->p_type == PT_LOAD && (header->p_flags & (PF_R | PF_W)) == PF_R;
        if ((constants != NULL ? header == constants : is_read_only) &&
            bytes_hold_signature((const void *)(segments->dlpi_addr + header->p_vaddr), header->p_filesz,
                                 dotted, LIBC(memmem)))
            return true;
    }
    return false;
}

static bool holds_signatures(const Framework *framework, const Module *module)
{
    const struct dl_phdr_info segments = module_segments(module);
    for (const char *const *string = framework->strings; string != NULL && *string != NULL; string++) {
        if (!holds_signature(&segments, *string))
            return false;
    }
    return true;
}

static bool has_few_constants(const Module *module)
{
    const struct dl_phdr_info segments = module_segments(module);
    const ElfW(Phdr) *constants = find_constants(&segments);
    return constants == NULL || constants->p_filesz <= SMALL_CONSTANTS;
}

bool module_is_wrapper(const Framework *framework, const DynamicTables *tables)
{
    const char *name = module_name(tables->module);
    return !file_name_is_among(name, framework->libraries) &&
           !file_name_is_among(name, framework->carriers) && tables_mention(tables, "dlsym") &&
           !holds_signatures(framework, tables->module);
}

bool module_exports(const Framework *framework, const DynamicTables *tables)
{
    for (const char *const *name = framework->exports; name != NULL && *name != NULL; name++) {
        if (tables_find(tables, *name) != NULL)
            return !module_is_wrapper(framework, tables);
    }
    return false;
}

bool module_is_framework_library(const Framework *framework, const DynamicTables *tables)
{
    return file_name_is_among(module_name(tables->module), framework->libraries) &&
           module_exports(framework, tables);
}

static bool mentions_one_of(const DynamicTables *tables, const char *choices)
{
    char name[LONGEST_IMPORT];
    for (size_t length = 0;; choices++) {
        if (*choices != '|' && *choices != '\0') {
            name[length++] = *choices;
            continue;
        }
        name[length] = '\0';
        length = 0;
        if (tables_mention(tables, name))
            return true;
        if (*choices == '\0')
            return false;
    }
}

static const void *symbol_address(const Framework *framework, const Module *module, size_t index)
{
    own_libc_bind();
    KEEP_ERRNO;
    Arena arena = {0};
    Symbol *symbols = arena_alloc(&arena, framework->symbol_count, sizeof *symbols);
    symtab_look_up(module, framework, symbols);
    const void *address = symbols[index].address;
    arena_release(&arena);
    return address;
}

static bool calls_initializer(const Framework *framework, const Module *module)
{
    const void *initializer = symbol_address(framework, module, framework->initializer);
    return initializer != NULL && module_calls(module, initializer);
}

static bool has_usual_imports(const Framework *framework, const DynamicTables *tables)
{
    for (const char *const *choices = framework->imports; choices != NULL && *choices != NULL; choices++) {
        if (!mentions_one_of(tables, *choices))
            return false;
    }
    return true;
}

static bool is_worth_searching(const Framework *framework, const DynamicTables *tables)
{
    if (!is_stripped(tables->module))
        return true;
    return framework->rare_imports != NULL ? mentions_one_of(tables, framework->rare_imports)
                                           : has_few_constants(tables->module);
}

bool module_has_built_in(const Framework *framework, const DynamicTables *tables)
{
    const Module *module = tables->module;
    /* libc has every import, as it defines them. */
    if (framework->strings == NULL || module_libc() == NULL || module == module_libc())
        return false;
    if (has_usual_imports(framework, tables))
        return !module_is_framework_library(framework, tables) && is_worth_searching(framework, tables) &&
               holds_signatures(framework, module) &&
               (framework->entries == NULL || calls_initializer(framework, module));
    /* Many programs have these imports, but the proof is a symbol, so a stripped one need not be searched. */
    return framework->other_imports != NULL && mentions_one_of(tables, framework->other_imports) &&
           !is_stripped(module) && holds_signatures(framework, module) &&
           symbol_address(framework, module, framework->proof) != NULL;
}

bool framework_is_entered(const Framework *framework, const Module *holder)
{
    if (framework->entries == NULL)
        return true;
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        if (module == holder || module->l_ld == _DYNAMIC)
            continue;
        const DynamicTables tables = module_tables(module);
        /*
         * Some installed libraries offer a test runner to programs that never use it. If a stripped library
         * does run tests, the framework is found then, as one that comes with dlopen() is.
         */
        for (const char *const *name = framework->entries; *name != NULL; name++) {
            if (tables_mention(&tables, *name) && tables_find(&tables, *name) == NULL &&
                (module == module_first() || !is_stripped(module)))
                return true;
        }
    }
    return false;
}
