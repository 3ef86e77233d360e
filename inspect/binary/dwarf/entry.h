/* Reading DWARF entries. What cannot be read counts as absent and becomes the file's problem. */
#ifndef REPEAT_BINARY_DWARF_ENTRY_H
#define REPEAT_BINARY_DWARF_ENTRY_H

#include "inspect/binary/dwarf/file.h"

/* `die` is NULL when there is no such entry. Each one that a function returns must be released. */
typedef struct Entry {
    DwarfFile *file;
    Dwarf_Die die;
} Entry;

typedef enum NumberKind {
    NUMBER_ABSENT,
    NUMBER_PLAIN, /* A constant, a flag or an offset. */
    NUMBER_ADDRESS,
    NUMBER_INDEX, /* Into the table of addresses or of range lists. */
} NumberKind;

Entry entry_at(DwarfFile *file, uint64_t offset);
Entry entry_first_child(Entry parent);
Entry entry_follow(Entry entry, Dwarf_Half name);
/* The root of the unit that holds `entry`. */
Entry entry_unit(Entry entry);
/* Releases `*entry` and puts `next` in its place. */
void entry_replace(Entry *entry, Entry next);
void entry_advance(Entry *entry);
void entry_release(Entry *entry);

Dwarf_Half entry_tag(Entry entry);
uint64_t entry_offset(Entry entry);
bool entry_has(Entry entry, Dwarf_Half attribute);
/* Valid while the file is open; NULL when absent. */
const char *entry_string(Entry entry, Dwarf_Half name);
NumberKind entry_number(Entry entry, Dwarf_Half name, uint64_t *number);

#endif
