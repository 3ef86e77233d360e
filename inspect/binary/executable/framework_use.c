#include "inspect/binary/executable/framework_use.h"

#include "inspect/binary/elf/linkage.h"
#include "preload/base/plain.h"

#include <stdio.h>
#include <string.h>

static bool is_exported_by(const Framework *framework, const ElfFile *file)
{
    for (const char *const *name = framework->exports; name != NULL && *name != NULL; name++) {
        if (linkage_is_exported(file, *name))
            return true;
    }
    return false;
}

static bool has_signatures(const Framework *framework, const LoadedFile *part)
{
    const ElfFile *file = &part->file;
    if (framework->strings == NULL || !elf_file_is_open(file))
        return false;
    const Bytes data = file->section_count > 0
                           ? elf_file_section_bytes(file, elf_file_section(file, ".rodata"))
                           : file->contents;
    for (const char *const *string = framework->strings; *string != NULL; string++) {
        if (!bytes_hold_signature(data.start, data.size, *string, memmem))
            return false;
    }
    return true;
}

/* It exports the runner only to pass the calls on. */
static bool is_wrapper(const Framework *framework, const LoadedFile *part)
{
    const SymbolTable imports = symbol_table_open(&part->file, SHT_DYNSYM);
    GElf_Sym import;
    return symbol_table_find(&imports, "dlsym", false, &import) && !has_signatures(framework, part);
}

/* In doubt it does. */
static bool calls_initializer(const Framework *framework, const ElfFile *file)
{
    const SymbolTable symbols = symbol_table_open(file, SHT_SYMTAB);
    const Section *text = elf_file_section(file, ".text");
    GElf_Sym initializer;
    if (framework->entries == NULL || text == NULL ||
        !symbol_table_find(&symbols, framework->symbols[framework->initializer].name, true, &initializer))
        return true;
    const Bytes code = elf_file_section_bytes(file, text);
    return code_holds_call(code.start, code.size, initializer.st_value - text->header.sh_addr);
}

/* Most programs that link GLib, for one, are no test programs. */
static bool is_entered(const Framework *framework, const LoadedFile *holder, const Executable *program)
{
    if (framework->entries == NULL || holder == program->first)
        return calls_initializer(framework, &holder->file);
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        if (part == holder)
            continue;
        const SymbolTable imports = symbol_table_open(&part->file, SHT_DYNSYM);
        GElf_Sym entry;
        for (const char *const *name = framework->entries; *name != NULL; name++) {
            if (symbol_table_find(&imports, *name, false, &entry))
                return true;
        }
    }
    return false;
}

static bool find_variable(const ElfFile *file, const char *name, GElf_Sym *symbol)
{
    const SymbolTable all = symbol_table_open(file, SHT_SYMTAB);
    const SymbolTable exported = symbol_table_open(file, SHT_DYNSYM);
    return (symbol_table_find(&exported, name, true, symbol) ||
            symbol_table_find(&all, name, true, symbol)) &&
           GELF_ST_TYPE(symbol->st_info) != STT_FUNC;
}

static SymbolFacts facts_of(const ElfFile *file, const FrameworkSymbol *symbol)
{
    GElf_Sym variable;
    if (!symbol_is_hooked(symbol) && find_variable(file, symbol->name, &variable)) {
        /* A variable that starts as 0 takes no room in the file. */
        Bytes bytes = elf_file_bytes_at(file, variable.st_value);
        uint64_t value = 0;
        bytes_take_number(&bytes, sizeof(int), elf_file_is_big_endian(file), &value);
        return (SymbolFacts){.is_defined = true, .value = (int)value, .size = variable.st_size};
    }
    const Linkage linkage = linkage_of(file, symbol->name);
    return (SymbolFacts){.is_defined = linkage >= LINKAGE_INTACT, .is_altered = linkage == LINKAGE_ALTERED};
}

static bool mentions_one_of(const SymbolTable *table, const char *choices)
{
    GElf_Sym entry;
    for (size_t i = 0; i < table->count; i++) {
        const char *name = symbol_table_entry(table, i, &entry);
        for (const char *choice = choices; name != NULL && choice != NULL;) {
            const char *rest = plain_after(choice, name);
            if (rest != NULL && rest != choice && (*rest == '\0' || *rest == '|'))
                return true;
            choice = strchr(choice, '|');
            choice = choice != NULL ? choice + 1 : NULL;
        }
    }
    return false;
}

static bool has_usual_imports(const Framework *framework, const ElfFile *file)
{
    const SymbolTable table = symbol_table_open(file, SHT_DYNSYM);
    for (const char *const *choices = framework->imports; choices != NULL && *choices != NULL; choices++) {
        if (table.count > 0 && !mentions_one_of(&table, *choices))
            return false;
    }
    return true;
}

/* Its symbols show that it only shares the framework's strings. */
static bool is_lookalike(const Framework *framework, const ElfFile *file)
{
    return framework->other_imports != NULL && !has_usual_imports(framework, file) &&
           elf_file_section_of_type(file, SHT_SYMTAB) != NULL &&
           !facts_of(file, &framework->symbols[framework->proof]).is_defined;
}

/* Keeps the first obstacle. */
static void obstruct(FrameworkUse *use, Obstacle obstacle, const char *symbol)
{
    if (use->obstacle != OBSTACLE_NONE)
        return;
    use->obstacle = obstacle;
    use->symbol = symbol;
}

static void examine(FrameworkUse *use)
{
    const Framework *framework = use->framework;
    const ElfFile *file = &use->part->file;
    Arena arena = {0};
    SymbolFacts *facts = arena_alloc(&arena, framework->symbol_count, sizeof *facts);
    for (size_t i = 0; i < framework->symbol_count; i++)
        facts[i] = facts_of(file, &framework->symbols[i]);
    const Examination found = framework->examine(file->path, facts);
    if (framework->read_version != NULL)
        framework->read_version(file->path, facts, use->version);
    use->runner = framework->symbols[found.runner].name;
    use->needs_patch |= framework->symbols[found.runner].use == HOOKED_BY_PATCH;

    const bool can_be_patched = file->header.e_machine == EM_X86_64 || file->header.e_machine == EM_AARCH64;
    if (use->needs_patch && (!can_be_patched || elf_file_pointer_size(file) != 8))
        obstruct(use, OBSTACLE_MACHINE, NULL);
    if (!use->is_exported && elf_file_section_of_type(file, SHT_SYMTAB) == NULL)
        obstruct(use, OBSTACLE_STRIPPED, NULL);
    if (found.fault == COPY_LACKS_FEATURE || (!use->is_exported && !has_usual_imports(framework, file)))
        obstruct(use, OBSTACLE_CONFIGURATION, NULL);
    if (found.fault == COPY_HAS_UNKNOWN_VERSION)
        obstruct(use, OBSTACLE_VERSION, NULL);
    if (facts[found.runner].is_altered)
        obstruct(use, OBSTACLE_ALTERED, use->runner);
    if (found.fault == COPY_LACKS_SYMBOL)
        obstruct(use, OBSTACLE_MISSING_SYMBOL, found.missing);
    for (size_t i = 0; i < framework->symbol_count; i++) {
        if (facts[i].is_altered && framework->symbols[i].is_essential)
            obstruct(use, OBSTACLE_ALTERED, framework->symbols[i].name);
    }
    arena_release(&arena);
}

bool framework_use_find(const Framework *framework, const LoadedFile *part, const Executable *program,
                        FrameworkUse *use)
{
    *use = (FrameworkUse){.framework = framework, .part = part};
    const bool may_be_shared =
        part->requester != NULL && (part->file.section_count == 0 || is_exported_by(framework, &part->file));
    use->is_shared = may_be_shared && file_name_is_among(part->name, framework->libraries);
    use->needs_patch = !use->is_shared;
    use->is_shared |= may_be_shared && file_name_is_among(part->name, framework->carriers);
    /* A library that cannot be looked into is taken at its name. */
    if (use->is_shared && part->file.section_count == 0) {
        use->is_exported = true;
        use->runner = framework->exports != NULL ? framework->exports[0] : framework->symbols[0].name;
        return is_entered(framework, part, program);
    }
    use->is_exported =
        is_exported_by(framework, &part->file) && (use->is_shared || !is_wrapper(framework, part));
    if (use->is_exported ? !is_entered(framework, part, program)
                         : !has_signatures(framework, part) || !calls_initializer(framework, &part->file) ||
                               is_lookalike(framework, &part->file))
        return false;
    examine(use);
    return true;
}
