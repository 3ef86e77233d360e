/* Where the functions at given addresses are defined. */
#ifndef REPEAT_DWARF_DEFINITIONS_H
#define REPEAT_DWARF_DEFINITIONS_H

#include "inspect/elf/binary.h"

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

typedef enum Detail { DETAIL_NAME, DETAIL_PLACE, DETAIL_SIGNATURE } Detail;

/*
 * Completes definitions that have only their address set. A name that is set too chooses among functions that
 * were folded into one. Corrupt DWARF goes to `problem`, and what can still be had is filled in.
 * The strings live as long as the binary.
 */
void definitions_find(Binary *binary, Definition *definitions, size_t count, Detail detail, Problem *problem);

#endif
