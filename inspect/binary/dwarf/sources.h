/* The source file that an entry was declared in. */
#ifndef REPEAT_BINARY_DWARF_SOURCES_H
#define REPEAT_BINARY_DWARF_SOURCES_H

#include "inspect/binary/dwarf/entry.h"

/*
 * The full path for the entry's DW_AT_decl_file or DW_AT_call_file, or NULL. It lives as long as the file
 * that holds the line table. An entry of a split unit uses the table of its `skeleton`; for other entries
 * pass a zeroed one.
 */
const char *entry_source_file(Entry entry, Dwarf_Half attribute, Entry skeleton);
/* The same for a number from the line table of the entry's unit. */
const char *source_file_numbered(Entry entry, Entry skeleton, uint64_t number);

#endif
