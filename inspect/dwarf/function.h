/* What a function's entry says, together with the entries that it completes. */
#ifndef REPEAT_DWARF_FUNCTION_H
#define REPEAT_DWARF_FUNCTION_H

#include "inspect/dwarf/compile_units.h"
#include "inspect/dwarf/definitions.h"

const char *function_name(Entry function);
/* Sets the name and the place where they are known; the strings are copied into `arena`. */
void function_read_place(Entry function, const OpenCompileUnit *unit, Definition *definition, Arena *arena);
Signature function_signature(Entry function);

#endif
