#include "preload/hooking/slots.h"

#include "preload/hooking/segments.h"

#include <string.h>

typedef struct Changes {
    const SlotChange *items;
    size_t count;
} Changes;

static const ElfW(Phdr) * segment_at(const struct dl_phdr_info *info, ElfW(Word) type, ElfW(Addr) address)
{
    for (const ElfW(Phdr) *header = info->dlpi_phdr; header < info->dlpi_phdr + info->dlpi_phnum; header++) {
        if (header->p_type == type && address - info->dlpi_addr - header->p_vaddr < header->p_memsz)
            return header;
    }
    return NULL;
}

static void divert(const struct dl_phdr_info *info, ElfW(Addr) slot, const SlotChange *change)
{
    const ElfW(Addr) target = *(const ElfW(Addr) *)slot;
    /* Until its first call, a slot leads back into its own module. One that leads elsewhere is not ours. */
    if (target == (ElfW(Addr))change->from || segment_at(info, PT_LOAD, target) != NULL)
        module_write_pointer((Code *)slot, change->to);
}

/* NULL for the library itself. */
static const Module *other_module(const struct dl_phdr_info *info)
{
    const Module *module = module_first();
    while (module != NULL && segment_at(info, PT_DYNAMIC, (ElfW(Addr))module->l_ld) == NULL)
        module = module->l_next;
    return module == module_own() ? NULL : module;
}

static int divert_calls(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const Changes *changes = context;
    const Module *module = other_module(info);
    if (module == NULL)
        return 0;
    const DynamicTables tables = module_tables(module);
    for (size_t at = 0; at < tables.calls.size; at += tables.calls.entry_size) {
        const ElfW(Rel) *relocation = (const void *)(tables.calls.start + at);
        const ElfW(Sym) *symbol = relocation_symbol(&tables, relocation);
        const char *name = tables.names + symbol->st_name;
        for (size_t i = 0; symbol->st_shndx == SHN_UNDEF && i < changes->count; i++) {
            if (name[0] == changes->items[i].name[0] && strcmp(name, changes->items[i].name) == 0)
                divert(info, module->l_addr + relocation->r_offset, &changes->items[i]);
        }
    }
    return 0;
}

static int replace_addresses(struct dl_phdr_info *info, size_t size, void *context)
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

void slots_replace(Code from, Code to)
{
    if (SLOTS_HOLD_ADDRESSES)
        dl_iterate_phdr(replace_addresses, (Code[]){from, to});
}

void slots_change(const SlotChange *changes, size_t count, bool with_addresses)
{
    if (SLOTS_HOLD_ADDRESSES && count > 0)
        dl_iterate_phdr(divert_calls, &(Changes){changes, count});
    for (size_t i = 0; with_addresses && i < count; i++)
        slots_replace(changes[i].from, changes[i].to);
}
