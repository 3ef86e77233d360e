/* What a function's entry says, together with the entries that it completes. */
#ifndef REPEAT_BINARY_DWARF_FUNCTION_H
#define REPEAT_BINARY_DWARF_FUNCTION_H

#include "inspect/binary/dwarf/compile_units.h"

/* Types, as far as they tell tests and fixtures from other functions. */
typedef enum ValueType {
    TYPE_UNKNOWN,
    TYPE_VOID,
    TYPE_INT,
    TYPE_STATE,       /* void ** */
    TYPE_TYPED_STATE, /* Any other pointer to a pointer. */
    TYPE_OTHER,       /* Also for two or more parameters. */
} ValueType;

typedef struct Signature {
    ValueType result;
    ValueType parameter;
} Signature;

typedef struct Definition {
    uint64_t address;
    const char *name; /* NULL when nothing names the address. */
    const char *file; /* NULL without DWARF. */
    uint64_t line;
    Signature signature;
} Definition;

const char *function_name(Entry function);
/* Sets the name and the place where they are known; the strings are copied into `arena`. */
void function_read_place(Entry function, const OpenCompileUnit *unit, Definition *definition, Arena *arena);
Signature function_signature(Entry function);

#endif
