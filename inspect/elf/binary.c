#include "inspect/elf/binary.h"

#include "inspect/elf/debug_files.h"

bool module_check(const ElfFile *file, Problem *problem)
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

void module_init(Module *module, const ElfFile *file)
{
    *module = (Module){.file = file};
    if (debug_section(file, ".debug_info") != NULL)
        module->debug = file;
    else if (debug_file_open_separate(&module->separate, file, &module->warning) &&
             debug_section(&module->separate, ".debug_info") != NULL)
        module->debug = &module->separate;

    module->symbols = symbol_table_open(file, SHT_SYMTAB);
    const SymbolTable separate = symbol_table_open(&module->separate, SHT_SYMTAB);
    if (separate.count > module->symbols.count)
        module->symbols = separate;
    module->has_local_symbols = module->symbols.count > 0;
    if (!module->has_local_symbols)
        module->symbols = symbol_table_open(file, SHT_DYNSYM);
    module->functions = symbol_list_read(&module->symbols, file, STT_FUNC, &module->arena);
}

void module_deinit(Module *module)
{
    elf_file_close(&module->separate);
    arena_release(&module->arena);
}
