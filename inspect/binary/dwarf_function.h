/* What a function's entry says, together with the entries that it completes. */
#ifndef REPEAT_BINARY_DWARF_FUNCTION_H
#define REPEAT_BINARY_DWARF_FUNCTION_H

#include "inspect/binary/definitions.h"
#include "inspect/binary/dwarf_units.h"

const char *function_name(Entry function);
/* Sets the name and the place where they are known; the strings are copied into `arena`. */
void function_read_place(Entry function, const OpenUnit *unit, Definition *definition, Arena *arena);
Signature function_signature(Entry function);

#endif
