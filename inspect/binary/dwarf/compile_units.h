/* The compilation units of a binary, found by address and opened wherever their entries are kept. */
#ifndef REPEAT_BINARY_DWARF_COMPILE_UNITS_H
#define REPEAT_BINARY_DWARF_COMPILE_UNITS_H

#include "inspect/binary/dwarf/ranges.h"
#include "inspect/binary/elf/binary.h"
#include "preload/base/vector.h"

typedef struct CompileUnit {
    uint64_t offset;
    Dwarf_Half version;
    Dwarf_Sig8 split_id;
    bool has_code;
    bool is_split;
    bool is_link_time; /* Code from gcc's LTO, which is described in other units. */
} CompileUnit;

typedef struct CompileUnitRange {
    uint64_t start;
    uint64_t end;
    size_t unit;
} CompileUnitRange;

typedef struct CompileUnits {
    Arena arena;
    Binary *binary;
    Problem *problem;
    DwarfFile *dwarf;
    uint64_t cursor; /* The unit whose header libdwarf read last, or 0 before the first. */
    ElfFile common_file;
    ElfFile package_file;
    DwarfFile *package;
    bool looked_for_package;
    Vector(CompileUnit) all;
    Vector(CompileUnitRange) ranges; /* Sorted. */
} CompileUnits;

typedef struct OpenCompileUnit {
    Entry root;
    Entry skeleton; /* Zeroed unless the unit is split. */
    AddressTables tables;
    ElfFile split_file;
    DwarfFile *split;
} OpenCompileUnit;

/* Reads only the root of each unit. Corrupt DWARF goes to `problem`; the units before it can still be used.
 */
void units_init(CompileUnits *units, Binary *binary, Problem *problem);
void units_deinit(CompileUnits *units);

/* False, with nothing to close, when the unit's entries cannot be had. A missing file is the binary's
 * warning. */
bool unit_open(OpenCompileUnit *open, CompileUnits *units, size_t index);
void unit_close(OpenCompileUnit *open);

#endif
