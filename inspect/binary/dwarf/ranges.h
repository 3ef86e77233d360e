/*
 * The addresses of a unit's or a function's code. A split unit takes its tables from two files, which
 * libdwarf's releases join in different ways or not at all, so the lists are decoded here.
 */
#ifndef REPEAT_BINARY_DWARF_RANGES_H
#define REPEAT_BINARY_DWARF_RANGES_H

#include "inspect/binary/dwarf/entry.h"

/* What the addresses in one unit are relative to. */
typedef struct AddressTables {
    Dwarf_Half version;
    Dwarf_Half offset_size;
    size_t address_size;
    bool big_endian;
    uint64_t base_address;
    Bytes addresses;
    Bytes lists;
    uint64_t list_index_offset;
} AddressTables;

typedef void RangeVisitor(void *context, uint64_t start, uint64_t end);

/* From the root of an ordinary or a skeleton unit. */
AddressTables address_tables_of_unit(Entry root);
AddressTables address_tables_of_split_unit(Entry skeleton, Entry root);

/* Returns how many ranges there were. Those of code that the linker dropped are left out. */
size_t entry_visit_ranges(Entry entry, const AddressTables *tables, RangeVisitor *visit, void *context);

#endif
