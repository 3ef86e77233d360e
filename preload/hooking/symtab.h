/* The symbols that a module does not export, read from its file. */
#ifndef REPEAT_HOOKING_SYMTAB_H
#define REPEAT_HOOKING_SYMTAB_H

#include "preload/hooking/framework_hooks.h"

typedef enum SymtabResult { SYMTAB_UNREADABLE, SYMTAB_STRIPPED, SYMTAB_READ } SymtabResult;

/* Whether the file is stripped; false in doubt. Works before own_libc_bind(). */
bool symtab_is_missing(const Module *module);
/* Fills in those of `symbols` that have no address yet. */
SymtabResult symtab_look_up(const Module *module, const Framework *framework, Symbol *symbols);

#endif
