/* A program or shared object, together with its separate debug file and its best symbol table. */
#ifndef REPEAT_BINARY_ELF_BINARY_H
#define REPEAT_BINARY_ELF_BINARY_H

#include "inspect/binary/elf/symbols.h"

typedef struct Binary {
    Arena arena;
    const ElfFile *file;
    ElfFile separate;
    const ElfFile *debug; /* Whichever of the two holds DWARF, or NULL. */
    SymbolTable symbols;
    bool has_local_symbols;
    SymbolList functions;
    Problem warning; /* Debug info that should exist and does not. */
} Binary;

/* Whether `file` is a program or a shared object. */
bool binary_check(const ElfFile *file, Problem *problem);
/* `file` must outlive the binary, and the binary must not be moved. */
void binary_init(Binary *binary, const ElfFile *file);
void binary_deinit(Binary *binary);
/* Whether it still has the symbols or the debug info that packaging takes away. */
bool binary_is_of_user(const Binary *binary);

#endif
