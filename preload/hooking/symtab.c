#include "preload/hooking/symtab.h"

#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/hooking/own_libc.h"
#include "preload/hooking/segments.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECTIONS_READ_AT_ONCE = 48, FILTER_SIZE = 2048 };

typedef struct Sections {
    ElfW(Shdr) symbols;
    ElfW(Shdr) names;
} Sections;

/* A section of the file, mapped. */
typedef struct Contents {
    const char *bytes; /* NULL if it cannot be read */
    size_t size;
    size_t lead; /* from the start of the mapping */
} Contents;

static bool read_sections(int file, const ElfW(Ehdr) * header, size_t first, size_t count,
                          ElfW(Shdr) * sections)
{
    const size_t size = count * sizeof *sections;
    return LIBC(pread)(file, sections, size, (off_t)(header->e_shoff + first * sizeof *sections)) ==
           (ssize_t)size;
}

static SymtabResult find_sections(int file, Sections *found)
{
    ElfW(Ehdr) header;
    ElfW(Shdr) some[SECTIONS_READ_AT_ONCE];
    if (LIBC(pread)(file, &header, sizeof header, 0) != sizeof header)
        return SYMTAB_UNREADABLE;
    size_t total = header.e_shnum;
    /* The count stands in the first section of a file that has very many. */
    if (total == 0 && header.e_shoff != 0 && read_sections(file, &header, 0, 1, some))
        total = some[0].sh_size;
    for (size_t first = 0; first < total; first += COUNT_OF(some)) {
        const size_t count = total - first < COUNT_OF(some) ? total - first : COUNT_OF(some);
        if (!read_sections(file, &header, first, count, some))
            break;
        for (size_t i = 0; i < count; i++) {
            if (some[i].sh_type != SHT_SYMTAB)
                continue;
            found->symbols = some[i];
            return read_sections(file, &header, some[i].sh_link, 1, &found->names) ? SYMTAB_READ
                                                                                   : SYMTAB_UNREADABLE;
        }
    }
    return SYMTAB_STRIPPED;
}

bool symtab_is_missing(const Module *module)
{
    KEEP_ERRNO;
    const int file = module_open_file(module);
    if (file < 0)
        return false;
    Sections sections;
    const bool is_missing = find_sections(file, &sections) == SYMTAB_STRIPPED;
    LIBC(close)(file);
    return is_missing;
}

static Contents map_section(int file, const ElfW(Shdr) * section)
{
    struct stat status;
    /* Reading past the end of the file would raise SIGBUS. */
    if (fstat(file, &status) != 0 || section->sh_size == 0 || section->sh_offset > (uint64_t)status.st_size ||
        section->sh_size > (uint64_t)status.st_size - section->sh_offset)
        return (Contents){0};
    const size_t lead = section->sh_offset % getauxval(AT_PAGESZ);
    const char *start =
        mmap(NULL, lead + section->sh_size, PROT_READ, MAP_PRIVATE, file, (off_t)(section->sh_offset - lead));
    return (Contents){start != MAP_FAILED ? start + lead : NULL, section->sh_size, lead};
}

static void unmap_section(const Contents *contents)
{
    if (contents->bytes != NULL)
        munmap((char *)contents->bytes - contents->lead, contents->lead + contents->size);
}

/* clang's LTO gives a function that it has made local a calling convention of its own, under the same name.
 */
static bool is_internalised(const ElfW(Sym) * found, const char *file)
{
    return ELF64_ST_TYPE(found->st_info) == STT_FUNC && ELF64_ST_BIND(found->st_info) == STB_LOCAL &&
           ELF64_ST_VISIBILITY(found->st_other) == STV_DEFAULT && file[0] != '\0' &&
           strcmp(file, "<artificial>") != 0;
}

/* `suffix` is what follows the wanted name in the name that was found: nothing, or a dot and more. */
static void match(Symbol *symbol, const ElfW(Sym) * found, const char *suffix, const char *file,
                  uintptr_t bias)
{
    if (plain_after(suffix, ".cold") != NULL || plain_after(suffix, ".localalias") != NULL)
        return;
    const bool is_function = ELF64_ST_TYPE(found->st_info) == STT_FUNC;
    const bool is_renamed = plain_after(suffix, ".lto_priv") != NULL || plain_after(suffix, ".llvm.") != NULL;
    if (*suffix != '\0' && !is_renamed) {
        /* clang names a function's static variables after it too. */
        symbol->is_altered |= is_function;
    } else if (symbol->address == NULL || ELF64_ST_BIND(found->st_info) != STB_LOCAL) {
        symbol->address = (void *)(bias + (uintptr_t)found->st_value);
        symbol->size = (size_t)found->st_size;
        symbol->is_altered = (symbol->is_altered && ELF64_ST_BIND(found->st_info) == STB_LOCAL) ||
                             (is_function && is_internalised(found, file));
    }
}

/* Mangled names share their beginnings, so this looks further on. */
static size_t quick_hash(const char *name, size_t length)
{
    if (length == 0)
        return 0;
    const size_t middle = (unsigned char)name[length / 2];
    const size_t last = (unsigned char)name[length - 1];
    return (length * 61 + middle * 7 + last) % FILTER_SIZE;
}

/* A table can hold a million names, so a filter spares most of them the comparison with each wanted one. */
static void match_all(const Contents *table, const Contents *names, const Framework *framework,
                      Symbol *symbols, uintptr_t bias)
{
    bool may_be_wanted[FILTER_SIZE] = {false};
    for (size_t i = 0; i < framework->symbol_count; i++)
        may_be_wanted[quick_hash(framework->symbols[i].name, strlen(framework->symbols[i].name))] = true;
    const char *file = "";
    for (size_t at = 0; at + sizeof(ElfW(Sym)) <= table->size; at += sizeof(ElfW(Sym))) {
        ElfW(Sym) found;
        memcpy(&found, table->bytes + at, sizeof found);
        if (found.st_name >= names->size)
            continue;
        const char *name = names->bytes + found.st_name;
        if (ELF64_ST_TYPE(found.st_info) == STT_FILE) {
            file = name;
            continue;
        }
        const size_t length = (size_t)(strchrnul(name, '.') - name);
        if (found.st_shndx == SHN_UNDEF || !may_be_wanted[quick_hash(name, length)])
            continue;
        for (size_t i = 0; i < framework->symbol_count; i++) {
            const char *wanted = framework->symbols[i].name;
            if (strncmp(name, wanted, length) == 0 && wanted[length] == '\0')
                match(&symbols[i], &found, name + length, file, bias);
        }
    }
}

static SymtabResult read_symbols(int file, const Module *module, const Framework *framework, Symbol *symbols)
{
    Sections sections;
    const SymtabResult result = find_sections(file, &sections);
    if (result != SYMTAB_READ)
        return result;
    const Contents table = map_section(file, &sections.symbols);
    const Contents names = map_section(file, &sections.names);
    const bool is_sound = table.bytes != NULL && names.bytes != NULL && names.bytes[names.size - 1] == '\0';
    if (is_sound)
        match_all(&table, &names, framework, symbols, module->l_addr);
    unmap_section(&names);
    unmap_section(&table);
    return is_sound ? SYMTAB_READ : SYMTAB_UNREADABLE;
}

SymtabResult symtab_look_up(const Module *module, const Framework *framework, Symbol *symbols)
{
    const int file = module_open_file(module);
    if (file < 0)
        return SYMTAB_UNREADABLE;
    const size_t size = framework->symbol_count * sizeof *symbols;
    Symbol *found = memcpy(block_alloc(size), symbols, size);
    const SymtabResult result = read_symbols(file, module, framework, found);
    close(file);
    for (size_t i = 0; i < framework->symbol_count; i++) {
        if (symbols[i].address == NULL)
            symbols[i] = found[i];
    }
    block_free(found, size);
    return result;
}
