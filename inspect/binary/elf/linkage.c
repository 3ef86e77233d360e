#include "inspect/binary/elf/linkage.h"

#include "preload/base/plain.h"

#include <string.h>

bool linkage_is_exported(const ElfFile *file, const char *name)
{
    const SymbolTable exported = symbol_table_open(file, SHT_DYNSYM);
    GElf_Sym entry;
    return symbol_table_find(&exported, name, true, &entry);
}

/* Functions that gcc or the linker made local keep their arguments, and are filed under no source file. */
static bool was_made_static(const GElf_Sym *entry, const char *source)
{
    const bool has_source = source[0] != '\0' && strcmp(source, "<artificial>") != 0;
    return has_source && entry->st_info == GELF_ST_INFO(STB_LOCAL, STT_FUNC) &&
           GELF_ST_VISIBILITY(entry->st_other) == STV_DEFAULT;
}

/* What a symbol tells of the function whose name it continues with `suffix`. */
static Linkage linkage_by_suffix(const char *suffix)
{
    if (suffix[0] == '\0' || plain_after(suffix, ".lto_priv") != NULL ||
        plain_after(suffix, ".llvm.") != NULL)
        return LINKAGE_INTACT;
    const bool is_piece = plain_after(suffix, ".cold") != NULL || plain_after(suffix, ".localalias") != NULL;
    return suffix[0] == '.' && !is_piece ? LINKAGE_ALTERED : LINKAGE_ABSENT;
}

Linkage linkage_of(const ElfFile *file, const char *name)
{
    if (linkage_is_exported(file, name))
        return LINKAGE_EXPORTED;
    const SymbolTable table = symbol_table_open(file, SHT_SYMTAB);
    const char *source = "";
    Linkage result = LINKAGE_ABSENT;
    for (size_t i = 0; i < table.count; i++) {
        GElf_Sym entry;
        const char *candidate = symbol_table_entry(&table, i, &entry);
        if (candidate == NULL || entry.st_shndx == SHN_UNDEF)
            continue;
        if (GELF_ST_TYPE(entry.st_info) == STT_FILE) {
            source = candidate;
            continue;
        }
        /* clang calls a function's static variables FUNCTION.VARIABLE. */
        const char *suffix = GELF_ST_TYPE(entry.st_info) == STT_FUNC ? plain_after(candidate, name) : NULL;
        const Linkage linkage = suffix != NULL ? linkage_by_suffix(suffix) : LINKAGE_ABSENT;
        if (linkage == LINKAGE_ABSENT)
            continue;
        /* Other files call the global one, whatever static namesakes and copies there are. */
        if (linkage == LINKAGE_INTACT && GELF_ST_BIND(entry.st_info) != STB_LOCAL)
            return LINKAGE_INTACT;
        if (result != LINKAGE_ALTERED)
            result = was_made_static(&entry, source) ? LINKAGE_ALTERED : linkage;
    }
    return result;
}
