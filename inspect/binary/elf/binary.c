#include "inspect/binary/elf/binary.h"

#include "inspect/binary/elf/debug_files.h"

#include <string.h>

#define PACKAGED_DEBUG_FILES "/usr/lib/debug/"

bool binary_check(const ElfFile *file, Problem *problem)
{
    switch (file->header.e_type) {
    case ET_EXEC:
    case ET_DYN:
        return true;
    case ET_REL:
        return PROBLEM(problem, file->path, "it is an object file; give the linked program");
    case ET_CORE:
        return PROBLEM(problem, file->path, "it is a core dump, not a program");
    default:
        return PROBLEM(problem, file->path, "not a program: its ELF type is %u", file->header.e_type);
    }
}

void binary_init(Binary *binary, const ElfFile *file)
{
    *binary = (Binary){.file = file};
    if (debug_section(file, ".debug_info") != NULL)
        binary->debug = file;
    else if (debug_file_open_separate(&binary->separate, file, &binary->warning) &&
             debug_section(&binary->separate, ".debug_info") != NULL)
        binary->debug = &binary->separate;

    binary->symbols = symbol_table_open(file, SHT_SYMTAB);
    const SymbolTable separate = symbol_table_open(&binary->separate, SHT_SYMTAB);
    if (separate.count > binary->symbols.count)
        binary->symbols = separate;
    binary->has_local_symbols = binary->symbols.count > 0;
    if (!binary->has_local_symbols)
        binary->symbols = symbol_table_open(file, SHT_DYNSYM);
    binary->functions = symbol_list_read(&binary->symbols, file, STT_FUNC, &binary->arena);
}

void binary_deinit(Binary *binary)
{
    elf_file_close(&binary->separate);
    arena_release(&binary->arena);
}

bool binary_is_of_user(const Binary *binary)
{
    return binary->debug != NULL
               ? strncmp(binary->debug->path, PACKAGED_DEBUG_FILES, strlen(PACKAGED_DEBUG_FILES)) != 0
               : elf_file_section_of_type(binary->file, SHT_SYMTAB) != NULL;
}
