/* The lines of source that an instruction belongs to. */
#ifndef REPEAT_BINARY_DWARF_SOURCE_LINES_H
#define REPEAT_BINARY_DWARF_SOURCE_LINES_H

#include "inspect/binary/dwarf/compile_units.h"

enum { DEEPEST_INLINING = 32 };

typedef struct SourceLine {
    const char *function; /* NULL when nothing names the address. */
    const char *file;     /* NULL without DWARF. */
    uint64_t line;
} SourceLine;

/*
 * Gives the line of the instruction at the link-time `address`, and then the call of each function that was
 * inlined there, from the inside out. Returns how many, which is at least 1. For a call, pass its return
 * address minus 1. The strings live as long as the binary.
 */
size_t source_lines_at(CompileUnits *units, uint64_t address, SourceLine lines[DEEPEST_INLINING]);

#endif
