#include "preload/hooking/detours.h"

#include "preload/hooking/patch.h"
#include "preload/hooking/segments.h"
#include "preload/linux/process.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

/* On some machines a slot holds code, or more than an address. */
#if defined(__x86_64__) || defined(__aarch64__)
enum { SLOTS_HOLD_ADDRESSES = 1 };
#else
enum { SLOTS_HOLD_ADDRESSES = 0 };
#endif

enum { MEMCPY_SIZE = 4096, SYSTEM_CALL_SIZE = 128 };

typedef struct Work {
    const Detour *detours;
    size_t count;
} Work;

static ElfW(Addr) function_in(const Module *module, const char *name)
{
    const DynamicTables tables = module_tables(module);
    const ElfW(Sym) *symbol = tables_find(&tables, name);
    return symbol != NULL && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC ? module->l_addr + symbol->st_value
                                                                        : 0;
}

/* The kernel's vDSO is listed with the modules, but the loader binds nothing to it. */
static bool defines(const Module *module, const char *name)
{
    if (module->l_ld == NULL || module_is_called(module, "linux-"))
        return false;
    const DynamicTables tables = module_tables(module);
    const ElfW(Sym) *symbol = tables_find(&tables, name);
    const int type = symbol != NULL ? ELF64_ST_TYPE(symbol->st_info) : STT_NOTYPE;
    return type == STT_FUNC || type == STT_GNU_IFUNC;
}

const Module *module_defining(const char *name)
{
    const Module *module = module_first();
    while (module != NULL && !defines(module, name))
        module = module->l_next;
    return module;
}

/* What the loader puts in a slot for it; 0 if nothing defines it. */
static ElfW(Addr) target_of(const char *name)
{
    const Module *module = module_defining(name);
    if (module == NULL || !SLOTS_HOLD_ADDRESSES)
        return 0;
    const DynamicTables tables = module_tables(module);
    const ElfW(Addr) address = module->l_addr + tables_find(&tables, name)->st_value;
    if (function_in(module, name) != 0)
        return address;
    return ((ElfW(Addr)(*)(unsigned long, const void *))address)(getauxval(AT_HWCAP), NULL);
}

static const ElfW(Phdr) * segment_at(const struct dl_phdr_info *info, ElfW(Word) type, ElfW(Addr) address)
{
    for (const ElfW(Phdr) *header = info->dlpi_phdr; header < info->dlpi_phdr + info->dlpi_phnum; header++) {
        if (header->p_type == type && address - info->dlpi_addr - header->p_vaddr < header->p_memsz)
            return header;
    }
    return NULL;
}

static void divert(const struct dl_phdr_info *info, ElfW(Addr) slot, const Detour *detour)
{
    ElfW(Addr) original = 0;
    memcpy(&original, detour->original, sizeof original);
    const ElfW(Addr) target = *(const ElfW(Addr) *)slot;
    /* Until its first call, a slot leads back into its own module. One that leads elsewhere is not ours. */
    if (original != 0 && (target == original || segment_at(info, PT_LOAD, target) != NULL))
        module_write_pointer((Code *)slot, detour->hook);
}

/* NULL for the library itself. */
static const Module *other_module(const struct dl_phdr_info *info)
{
    const Module *module = module_first();
    while (module != NULL && segment_at(info, PT_DYNAMIC, (ElfW(Addr))module->l_ld) == NULL)
        module = module->l_next;
    return module == module_own() ? NULL : module;
}

static int visit_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const Work *work = context;
    const Module *module = other_module(info);
    if (module == NULL)
        return 0;
    const DynamicTables tables = module_tables(module);
    for (size_t at = 0; at < tables.calls.size; at += tables.calls.entry_size) {
        const ElfW(Rel) *relocation = (const void *)(tables.calls.start + at);
        const ElfW(Sym) *symbol = relocation_symbol(&tables, relocation);
        const char *name = tables.names + symbol->st_name;
        for (size_t i = 0; symbol->st_shndx == SHN_UNDEF && i < work->count; i++) {
            if (name[0] == work->detours[i].name[0] && strcmp(name, work->detours[i].name) == 0)
                divert(info, module->l_addr + relocation->r_offset, &work->detours[i]);
        }
    }
    return 0;
}

void detours_place(const Detour *detours, size_t count)
{
    for (const Detour *detour = detours; detour < detours + count; detour++) {
        const ElfW(Addr) original = target_of(detour->name);
        memcpy(detour->original, &original, sizeof original);
    }
    if (SLOTS_HOLD_ADDRESSES)
        dl_iterate_phdr(visit_module, &(Work){detours, count});
}

static int retarget_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const Code *from_and_to = context;
    const Module *module = other_module(info);
    if (module == NULL)
        return 0;
    const DynamicTables tables = module_tables(module);
    const Relocations both[] = {tables.calls, tables.others};
    for (const Relocations *table = both; table < both + 2; table++) {
        for (size_t at = 0; at < table->size; at += table->entry_size) {
            const ElfW(Rel) *relocation = (const void *)(table->start + at);
            const ElfW(Addr) slot = module->l_addr + relocation->r_offset;
            const int type = ELF64_ST_TYPE(relocation_symbol(&tables, relocation)->st_info);
            if ((type == STT_FUNC || type == STT_GNU_IFUNC) && slot % sizeof slot == 0 &&
                *(const ElfW(Addr) *)slot == (ElfW(Addr))from_and_to[0])
                module_write_pointer((Code *)slot, from_and_to[1]);
        }
    }
    return 0;
}

void detours_retarget(Code from, Code to)
{
    if (SLOTS_HOLD_ADDRESSES)
        dl_iterate_phdr(retarget_module, (Code[]){from, to});
}

/* Whether a patch of `function` touches a page of code that lies within `reach` bytes of `other`. */
static bool may_share_a_page(ElfW(Addr) function, ElfW(Addr) other, size_t reach)
{
    const ElfW(Addr) page_size = getauxval(AT_PAGESZ);
    return function / page_size <= (other + reach) / page_size &&
           (other - reach) / page_size <= (function + 2 * (size_t)LONGEST_JUMP) / page_size;
}

/* While it is being written, nothing can run on the function's page: no thread, no handler, nor the writing.
 */
static bool patch_in(const Module *module, const Detour *detour)
{
    if (module == NULL || process_has_threads())
        return false;
    const DynamicTables tables = module_tables(module);
    const ElfW(Sym) *symbol = tables_find(&tables, detour->name);
    if (symbol == NULL)
        return false;
    const ElfW(Addr) function = module->l_addr + symbol->st_value;
    if (may_share_a_page(function, (ElfW(Addr))memcpy, MEMCPY_SIZE) ||
        may_share_a_page(function, (ElfW(Addr))mprotect, SYSTEM_CALL_SIZE))
        return false;
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    void *original = patch_function((void *)function, symbol->st_size, detour->hook);
    if (original != NULL)
        memcpy(detour->original, &original, sizeof original);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return original != NULL;
}

bool detour_patch_in(const Module *module, const Detour *detour)
{
    return module != NULL && function_in(module, detour->name) != 0 && patch_in(module, detour);
}

bool detour_patch(const Detour *detour)
{
    return detour_patch_in(module_defining(detour->name), detour);
}

bool detours_patch_libc(const Detour *detours, size_t count)
{
    const Module *libc = module_first();
    while (libc != NULL && !module_is_called(libc, "libc.so."))
        libc = libc->l_next;
    bool is_complete = libc != NULL;
    for (const Detour *detour = detours; libc != NULL && detour < detours + count; detour++) {
        if (patch_in(libc, detour))
            continue;
        if (function_in(libc, detour->name) != 0)
            detours_place(detour, 1);
        is_complete = false;
    }
    return is_complete;
}
