#include "preload/hooking/module.h"

#include "preload/base/plain.h"

enum { HIDDEN_VERSION = 0x8000, GNU_HASH_HEADER_WORDS = 4 };

const Module *module_first(void)
{
    return _r_debug.r_map;
}

const Module *module_own(void)
{
    const Module *module = module_first();
    while (module != NULL && module->l_ld != _DYNAMIC)
        module = module->l_next;
    return module;
}

bool module_comes_after_us(const Module *module)
{
    const Module *later = module_own();
    while (later != NULL && later != module)
        later = later->l_next;
    return later != NULL;
}

const Module *module_libc(void)
{
    static const Module *libc;
    for (const Module *module = module_first(); libc == NULL && module != NULL; module = module->l_next) {
        if (module_is_called(module, "libc.so."))
            libc = module;
    }
    return libc;
}

/* The loader adds the module's base to these entries, unless they are read-only. */
static const void *address_in(const Module *module, const ElfW(Dyn) * entry)
{
    const ElfW(Addr) address = entry->d_un.d_ptr;
    return (const void *)(address < module->l_addr ? address + module->l_addr : address);
}

const char *module_name(const Module *module)
{
    const char *names = NULL;
    const ElfW(Dyn) *soname = NULL;
    for (const ElfW(Dyn) *entry = module->l_ld; entry != NULL && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_STRTAB)
            names = address_in(module, entry);
        else if (entry->d_tag == DT_SONAME)
            soname = entry;
    }
    if (names != NULL && soname != NULL)
        return names + soname->d_un.d_val;
    const char *base = module->l_name;
    for (const char *cursor = base; *cursor != '\0'; cursor++) {
        if (*cursor == '/')
            base = cursor + 1;
    }
    return base;
}

bool module_is_called(const Module *module, const char *prefix)
{
    return plain_after(module_name(module), prefix) != NULL;
}

static void read_entry(DynamicTables *tables, const ElfW(Dyn) * entry)
{
    const void *address = address_in(tables->module, entry);
    switch (entry->d_tag) {
    case DT_SYMTAB:
        tables->symbols = address;
        break;
    case DT_STRTAB:
        tables->names = address;
        break;
    case DT_GNU_HASH:
        tables->gnu_hash = address;
        break;
    case DT_HASH:
        tables->old_hash = address;
        break;
    case DT_VERSYM:
        tables->versions = address;
        break;
    case DT_JMPREL:
        tables->calls.start = address;
        break;
    case DT_PLTRELSZ:
        tables->calls.size = entry->d_un.d_val;
        break;
    case DT_PLTREL:
        tables->calls.entry_size = entry->d_un.d_val == DT_RELA ? sizeof(ElfW(Rela)) : sizeof(ElfW(Rel));
        break;
    case DT_RELA:
    case DT_REL:
        tables->others.start = address;
        tables->others.entry_size = entry->d_tag == DT_RELA ? sizeof(ElfW(Rela)) : sizeof(ElfW(Rel));
        break;
    case DT_RELASZ:
    case DT_RELSZ:
        tables->others.size = entry->d_un.d_val;
        break;
    default:
        break;
    }
}

DynamicTables module_tables(const Module *module)
{
    DynamicTables tables = {.module = module};
    for (const ElfW(Dyn) *entry = module->l_ld; entry != NULL && entry->d_tag != DT_NULL; entry++)
        read_entry(&tables, entry);
    return tables;
}

static bool is_match(const DynamicTables *tables, uint32_t index, const char *name, bool must_define)
{
    const ElfW(Sym) *symbol = &tables->symbols[index];
    const bool is_hidden = tables->versions != NULL && (tables->versions[index] & HIDDEN_VERSION) != 0;
    return (!must_define || (symbol->st_shndx != SHN_UNDEF && !is_hidden)) &&
           plain_equal(tables->names + symbol->st_name, name);
}

static const ElfW(Sym) *
    find_among_first(const DynamicTables *tables, uint32_t count, const char *name, bool must_define)
{
    for (uint32_t index = 1; index < count; index++) {
        if (is_match(tables, index, name, must_define))
            return &tables->symbols[index];
    }
    return NULL;
}

static const ElfW(Sym) * find_hashed(const DynamicTables *tables, const char *name, bool must_define)
{
    if (tables->gnu_hash == NULL)
        return tables->old_hash == NULL ? NULL
                                        : find_among_first(tables, tables->old_hash[1], name, must_define);
    uint32_t hash = 5381;
    for (const char *cursor = name; *cursor != '\0'; cursor++)
        hash = hash * 33 + (unsigned char)*cursor;

    enum { BITS = 8 * sizeof(ElfW(Addr)) };
    const uint32_t bucket_count = tables->gnu_hash[0];
    const uint32_t first_hashed = tables->gnu_hash[1];
    const uint32_t filter_words = tables->gnu_hash[2];
    const ElfW(Addr) *filter = (const void *)(tables->gnu_hash + GNU_HASH_HEADER_WORDS);
    if (bucket_count == 0 || (filter[hash / BITS % filter_words] >> hash % BITS & 1) == 0)
        return NULL;
    const uint32_t *buckets = (const void *)(filter + filter_words);
    const uint32_t *chain = buckets + bucket_count;
    for (uint32_t index = buckets[hash % bucket_count]; index != 0 && index >= first_hashed; index++) {
        const uint32_t link = chain[index - first_hashed];
        if ((link | 1) == (hash | 1) && is_match(tables, index, name, must_define))
            return &tables->symbols[index];
        if ((link & 1) != 0)
            break;
    }
    return NULL;
}

const ElfW(Sym) * tables_find(const DynamicTables *tables, const char *name)
{
    return find_hashed(tables, name, true);
}

const ElfW(Sym) * relocation_symbol(const DynamicTables *tables, const ElfW(Rel) * relocation)
{
    return &tables->symbols[sizeof(void *) == 8 ? ELF64_R_SYM((uint64_t)relocation->r_info)
                                                : ELF32_R_SYM(relocation->r_info)];
}

static bool any_names(const DynamicTables *tables, const Relocations *relocations, const char *name)
{
    for (size_t at = 0; at < relocations->size; at += relocations->entry_size) {
        const ElfW(Sym) *symbol = relocation_symbol(tables, (const void *)(relocations->start + at));
        if (plain_equal(tables->names + symbol->st_name, name))
            return true;
    }
    return false;
}

bool tables_relocate(const DynamicTables *tables, const char *name)
{
    return any_names(tables, &tables->calls, name) || any_names(tables, &tables->others, name);
}

bool tables_mention(const DynamicTables *tables, const char *name)
{
    if (find_hashed(tables, name, false) != NULL)
        return true;
    if (tables->gnu_hash == NULL)
        return false;
    /* Imports come before the hashed symbols, but a module that exports nothing does not say where they end.
     */
    const uint32_t first_hashed = tables->gnu_hash[1];
    return first_hashed > 1 ? find_among_first(tables, first_hashed, name, false) != NULL
                            : tables_relocate(tables, name);
}

/* libc comes after us, or no call would have come here. */
void *module_next_definition(const char *name)
{
    for (const Module *module = module_own()->l_next;; module = module->l_next) {
        const DynamicTables tables = module_tables(module);
        const ElfW(Sym) *symbol = tables_find(&tables, name);
        if (symbol != NULL)
            return (void *)(module->l_addr + symbol->st_value);
    }
}
