#include "preload/rollback/in_place/bindings.h"

#ifdef __x86_64__

#include "preload/hooking/segments.h"
#include "preload/rollback/in_place/pages.h"

#include <string.h>
#include <sys/auxv.h>

enum { PUSH = 0x68 };

/* An unbound slot leads to code that pushes the slot's number. */
static bool is_unbound(const Module *module, const unsigned char *target, uint32_t number)
{
    static const unsigned char branch_target[] = {0xf3, 0x0f, 0x1e, 0xfa};
    bool is_code = false;
    if (module_at(target, &is_code) != module || !is_code)
        return false;
    if (__builtin_memcmp(target, branch_target, sizeof branch_target) == 0)
        target += sizeof branch_target;
    return target[0] == PUSH && __builtin_memcmp(target + 1, &number, sizeof number) == 0;
}

/* Only among the modules before the loader's own, which can never be unloaded. */
static uintptr_t definition_of(const char *name)
{
    const uintptr_t loader = getauxval(AT_BASE);
    for (const Module *module = module_first(); loader != 0 && module != NULL && module->l_addr != loader;
         module = module->l_next) {
        const DynamicTables tables = module_tables(module);
        const ElfW(Sym) *symbol = tables_find(&tables, name);
        if (symbol == NULL)
            continue;
        const uintptr_t address = module->l_addr + symbol->st_value;
        if (ELF64_ST_TYPE(symbol->st_info) != STT_GNU_IFUNC)
            return address;
        /* Other modules' resolvers are the program's code, which may do anything. */
        return module_is_called(module, "libc.so") || module_is_called(module, "libm.so")
                   ? ((uintptr_t(*)(void))address)()
                   : 0;
    }
    return 0;
}

/* A test may write a mock into a slot, and that must be undone. */
static void keep_bindings_of(const Module *module)
{
    const DynamicTables tables = module_tables(module);
    for (size_t at = 0; at < tables.calls.size; at += tables.calls.entry_size) {
        const ElfW(Rel) *relocation = (const void *)(tables.calls.start + at);
        const uintptr_t *slot = (const uintptr_t *)(module->l_addr + relocation->r_offset);
        uintptr_t *original = pages_original(slot);
        /* The slots of a module that is bound from the start are read-only. */
        if (original == NULL)
            return;
        if (*original != *slot && ELF64_R_TYPE(relocation->r_info) == R_X86_64_JUMP_SLOT &&
            is_unbound(module, (const unsigned char *)*original, (uint32_t)(at / tables.calls.entry_size)) &&
            *slot == definition_of(tables.names + relocation_symbol(&tables, relocation)->st_name))
            *original = *slot;
    }
}

void bindings_keep(void)
{
    for (const Module *module = module_first(); module != NULL; module = module->l_next)
        keep_bindings_of(module);
}

#else

void bindings_keep(void)
{
}

#endif
