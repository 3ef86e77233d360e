/* Where the functions at given addresses are defined. */
#ifndef REPEAT_BINARY_DWARF_DEFINITIONS_H
#define REPEAT_BINARY_DWARF_DEFINITIONS_H

#include "inspect/binary/dwarf/function.h"

typedef enum Detail { DETAIL_NAME, DETAIL_PLACE, DETAIL_SIGNATURE } Detail;

/*
 * Completes definitions that have only their address set. A name that is set too chooses among functions that
 * were folded into one. Corrupt DWARF goes to `problem`, and what can still be had is filled in.
 * The strings live as long as the binary.
 */
void definitions_find(Binary *binary, Definition *definitions, size_t count, Detail detail, Problem *problem);

#endif
