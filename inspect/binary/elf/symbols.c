#include "inspect/binary/elf/symbols.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

SymbolTable symbol_table_open(const ElfFile *file, GElf_Word section_type)
{
    const Section *section = elf_file_section_of_type(file, section_type);
    if (section == NULL || section->header.sh_link >= file->section_count)
        return (SymbolTable){0};
    Elf_Data *entries = elf_getdata(section->handle, NULL);
    if (entries == NULL)
        return (SymbolTable){0};
    return (SymbolTable){
        .entries = entries,
        .names = elf_file_section_bytes(file, &file->sections[section->header.sh_link]),
        .count = entries->d_size / gelf_fsize(file->elf, ELF_T_SYM, 1, EV_CURRENT),
    };
}

const char *symbol_table_entry(const SymbolTable *table, size_t index, GElf_Sym *entry)
{
    if (index >= table->count || index > INT_MAX || gelf_getsym(table->entries, (int)index, entry) == NULL)
        return NULL;
    return bytes_string(table->names, entry->st_name);
}

bool symbol_table_find(const SymbolTable *table, const char *name, bool defined, GElf_Sym *entry)
{
    for (size_t i = 0; i < table->count; i++) {
        const char *candidate = symbol_table_entry(table, i, entry);
        if (candidate != NULL && (entry->st_shndx != SHN_UNDEF) == defined && strcmp(candidate, name) == 0)
            return true;
    }
    return false;
}

static int compare_symbols(const void *left, const void *right)
{
    const Symbol *first = left;
    const Symbol *second = right;
    if (first->address != second->address)
        return first->address < second->address ? -1 : 1;
    if (first->size != second->size)
        return first->size > second->size ? -1 : 1;
    const size_t first_underscores = strspn(first->name, "_");
    const size_t second_underscores = strspn(second->name, "_");
    if (first_underscores != second_underscores)
        return first_underscores < second_underscores ? -1 : 1;
    return strcmp(first->name, second->name);
}

SymbolList symbol_list_read(const SymbolTable *table, const ElfFile *file, unsigned type, Arena *arena)
{
    /* Bit 0 of a function's value says that it is Thumb code. */
    const uint64_t mask = file->header.e_machine == EM_ARM && type == STT_FUNC ? ~UINT64_C(1) : UINT64_MAX;
    SymbolList list = {.items = arena_alloc(arena, table->count, sizeof *list.items)};
    for (size_t i = 0; i < table->count; i++) {
        GElf_Sym entry;
        const char *name = symbol_table_entry(table, i, &entry);
        if (name != NULL && name[0] != '\0' && entry.st_shndx != SHN_UNDEF && entry.st_shndx != SHN_ABS &&
            GELF_ST_TYPE(entry.st_info) == type)
            list.items[list.count++] = (Symbol){entry.st_value & mask, entry.st_size, name};
    }
    qsort(list.items, list.count, sizeof *list.items, compare_symbols);
    return list;
}

const Symbol *symbol_list_at(const SymbolList *list, uint64_t address)
{
    const size_t end = count_keys_up_to(list->items, list->count, sizeof *list->items, address);
    if (end == 0)
        return NULL;
    const Symbol *symbol = &list->items[end - 1];
    if (end > 1 && symbol[-1].address == symbol->address) {
        const size_t lower = symbol->address == 0
                                 ? 0
                                 : count_keys_up_to(list->items, end, sizeof *symbol, symbol->address - 1);
        symbol = &list->items[lower];
    }
    return address == symbol->address || address - symbol->address < symbol->size ? symbol : NULL;
}

const Symbol *symbol_list_alias(const SymbolList *list, const Symbol *symbol)
{
    const Symbol *next = symbol + 1;
    return next < list->items + list->count && next->address == symbol->address ? next : NULL;
}

/* Plain C++ functions, as in _ZL5setupPPv and _ZN2db5setupEPPv, spell each name after its length. */
static Bytes unqualified_name(Bytes mangled)
{
    Bytes rest = bytes_from(mangled, strlen("_Z"));
    const bool nested = rest.size > 0 && rest.start[0] == 'N';
    Bytes name = {0};
    for (rest = bytes_from(rest, nested); rest.size > 0 && (nested || name.size == 0);) {
        if (rest.start[0] == 'L' || rest.start[0] == 'K') {
            rest = bytes_from(rest, 1);
            continue;
        }
        size_t length = 0;
        for (; rest.size > 0 && isdigit(rest.start[0]) && length < mangled.size; rest = bytes_from(rest, 1))
            length = length * 10 + (size_t)(rest.start[0] - '0');
        if (length == 0 || length > rest.size)
            break;
        name = bytes_slice(rest, 0, length);
        rest = bytes_from(rest, length);
    }
    /* A constructor or an operator has a code where the name would be. */
    const bool complete = !nested || (rest.size > 0 && strchr("EIB", rest.start[0]) != NULL);
    return name.size > 0 && complete ? name : mangled;
}

Bytes symbol_source_name(const char *name)
{
    const Bytes plain = {(const uint8_t *)name, name[0] == '\0' ? 0 : 1 + strcspn(name + 1, ".@")};
    return strncmp(name, "_Z", 2) == 0 ? unqualified_name(plain) : plain;
}

bool symbol_is_named(const char *name, const char *source_name)
{
    const Bytes plain = symbol_source_name(name);
    return strncmp(source_name, (const char *)plain.start, plain.size) == 0 &&
           source_name[plain.size] == '\0';
}
