/* The functions and variables of a symbol table. */
#ifndef REPEAT_BINARY_ELF_SYMBOLS_H
#define REPEAT_BINARY_ELF_SYMBOLS_H

#include "inspect/binary/elf/elf_file.h"

typedef struct Symbol {
    uint64_t address;
    uint64_t size;
    const char *name;
} Symbol;

/* Sorted by address. Of the symbols at one address, the one most likely to be the source's name is first. */
typedef struct SymbolList {
    Symbol *items;
    size_t count;
} SymbolList;

/* One .symtab or .dynsym, as it is in the file. A zeroed table is empty. */
typedef struct SymbolTable {
    Elf_Data *entries;
    Bytes names;
    size_t count;
} SymbolTable;

SymbolTable symbol_table_open(const ElfFile *file, GElf_Word section_type);
/* The entry's name, or NULL when it is corrupt. */
const char *symbol_table_entry(const SymbolTable *table, size_t index, GElf_Sym *entry);
/* Finds a symbol that the file defines, or with `defined` false one that it takes from elsewhere. */
bool symbol_table_find(const SymbolTable *table, const char *name, bool defined, GElf_Sym *entry);

/* `type` is STT_FUNC or STT_OBJECT. */
SymbolList symbol_list_read(const SymbolTable *table, const ElfFile *file, unsigned type, Arena *arena);
/* The first of the symbols that cover `address`, or NULL. */
const Symbol *symbol_list_at(const SymbolList *list, uint64_t address);
/* The next symbol at the same address, or NULL. */
const Symbol *symbol_list_alias(const SymbolList *list, const Symbol *symbol);

/* The part of a symbol's name that the source has: no ".lto_priv.0" or "@VERSION", no C++ scope or types. */
Bytes symbol_source_name(const char *name);
bool symbol_is_named(const char *name, const char *source_name);

#endif
