/*
 * The loaded modules and their dynamic symbols, read straight from the loader's tables.
 *
 * Nothing here calls libc: every process that the library reaches runs this, and a program may define its own
 * libc functions.
 */
#ifndef REPEAT_HOOKING_MODULE_H
#define REPEAT_HOOKING_MODULE_H

#include <link.h>
#include <stdbool.h>

typedef struct link_map Module;

typedef struct Relocations {
    const char *start;
    size_t size;
    size_t entry_size;
} Relocations;

typedef struct DynamicTables {
    const Module *module;
    const ElfW(Sym) * symbols;
    const char *names;
    const uint32_t *gnu_hash;
    const uint32_t *old_hash;
    const ElfW(Half) * versions;
    Relocations calls; /* through the PLT */
    Relocations others;
} DynamicTables;

/* The program; the others follow in the order in which the loader searches them. */
const Module *module_first(void);
const Module *module_own(void);
/* NULL in a process without glibc's shared library. */
const Module *module_libc(void);
bool module_comes_after_us(const Module *module);
/* The name that it was linked with, wherever it lies: its soname, or else its file's name. */
const char *module_name(const Module *module);
/* Whether that starts with `prefix`. */
bool module_is_called(const Module *module, const char *prefix);

DynamicTables module_tables(const Module *module);
/* The default version of what the module defines and exports, or NULL. */
const ElfW(Sym) * tables_find(const DynamicTables *tables, const char *name);
/* Whether the module imports or exports the name. */
bool tables_mention(const DynamicTables *tables, const char *name);
/* Whether the module reaches the name through the loader, so that an earlier module can take its place. */
bool tables_relocate(const DynamicTables *tables, const char *name);
const ElfW(Sym) * relocation_symbol(const DynamicTables *tables, const ElfW(Rel) * relocation);

/*
 * For a hook that the library exports under one of libc's names: what the call would have reached. Unlike
 * dlsym() this takes no lock and allocates nothing.
 */
#define NEXT_DEFINITION(function) ((__typeof__(&(function)))module_next_definition(#function))
void *module_next_definition(const char *name);

#endif
