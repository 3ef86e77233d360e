/*
 * Finds an address in a unit's line table. The table is decoded here, because some releases of libdwarf start
 * each sequence of version 5 at file 0 instead of 1, which names the wrong file after link-time optimisation.
 */
#ifndef REPEAT_BINARY_DWARF_LINE_TABLE_H
#define REPEAT_BINARY_DWARF_LINE_TABLE_H

#include "inspect/binary/dwarf/entry.h"

typedef struct LineRow {
    uint64_t address;
    uint64_t file; /* A number for source_file_numbered(). */
    uint64_t line;
} LineRow;

/* `root` is that of an ordinary or a skeleton unit. */
bool line_table_find(Entry root, uint64_t address, LineRow *row);

#endif
