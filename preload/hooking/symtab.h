/* The symbols that a module does not export, read from its file with libelf. */
#ifndef REPEAT_HOOKING_SYMTAB_H
#define REPEAT_HOOKING_SYMTAB_H

#include "preload/hooking/framework_hooks.h"

typedef enum SymtabResult { SYMTAB_UNREADABLE, SYMTAB_NO_LIBELF, SYMTAB_STRIPPED, SYMTAB_READ } SymtabResult;

/* Fills in those of `symbols` that have no address yet. libelf is loaded into a child, never into the
 * program. */
SymtabResult symtab_look_up(const Module *module, const Framework *framework, Symbol *symbols);

#endif
