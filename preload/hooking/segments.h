/* What the loaded modules have mapped. */
#ifndef REPEAT_HOOKING_SEGMENTS_H
#define REPEAT_HOOKING_SEGMENTS_H

#include "preload/base/code.h"
#include "preload/hooking/module.h"

/* A function that a module exports. */
typedef struct Definition {
    void *address; /* NULL when there is none */
    size_t size;
    bool is_indirect; /* `address` is that of a resolver, which picks one of its variants */
} Definition;

/* `module` may be NULL. */
Definition module_definition(const Module *module, const char *name);
/* The module whose definition of the function the loader prefers, or NULL. */
const Module *module_defining(const char *name);
/* What the loader puts in a slot for it. NULL on a machine whose resolvers we cannot call. */
Code definition_target(const Definition *definition);

/* NULL when no module holds the address. `is_code` may be NULL. */
const Module *module_at(const void *address, bool *is_code);
/* Also where the module is read-only. False when the slot is left as it was. */
bool module_write_pointer(Code *slot, Code value);
/* These two may be called before own_libc_bind(). */
int module_open_file(const Module *module);
struct dl_phdr_info module_segments(const Module *module);
/* Whether the module's code has a direct call of this function. */
bool module_calls(const Module *module, const void *function);

#endif
