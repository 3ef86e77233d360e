/*
 * One file's DWARF, opened in libdwarf. libdwarf gets the sections from our mapping of the file, so that it
 * copies nothing, touches only the pages that it reads, and needs no decompressor of its own.
 */
#ifndef REPEAT_BINARY_DWARF_FILE_H
#define REPEAT_BINARY_DWARF_FILE_H

#include "preload/base/table.h"

#include "inspect/binary/elf/elf_file.h"

#include <dwarf.h>
#include <libdwarf.h>

typedef struct FileTable FileTable;

typedef struct DwarfFile {
    Arena arena;
    const ElfFile *elf;
    Dwarf_Debug debug;
    Dwarf_Error error; /* Pass its address to libdwarf, and the result to dwarf_file_ok. */
    Problem *problem;
    struct DwarfFile *common;      /* Where dwz put shared entries, or NULL. */
    Table(FileTable) source_files; /* by the offset of their unit */
} DwarfFile;

/* NULL on failure. `problem` also receives what goes wrong later. */
DwarfFile *dwarf_file_create(const ElfFile *elf, Problem *problem);
void dwarf_file_destroy(DwarfFile *file);

/* True for DW_DLV_OK. An error is recorded as the file's problem. */
bool dwarf_file_ok(DwarfFile *file, int result);
void dwarf_file_note_corrupt(DwarfFile *file, const char *what);
Bytes dwarf_file_section(DwarfFile *file, const char *name);

#endif
