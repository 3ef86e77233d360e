#include "preload/hooking/own_libc.h"

#include "preload/base/plain.h"
#include "preload/hooking/module.h"
#include "preload/linux/process.h"

#include <sys/auxv.h>
#include <sys/mman.h>

extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden")));

typedef unsigned long (*Auxiliary)(unsigned long type);
typedef int (*Protect)(void *start, size_t size, int protection);

static DynamicTables libc;

/* 0 where we do not know how to pick among the variants of a function. */
static ElfW(Addr) address_of(const ElfW(Sym) * symbol)
{
    if (symbol == NULL)
        return 0;
    const ElfW(Addr) address = libc.module->l_addr + symbol->st_value;
    if (ELF64_ST_TYPE(symbol->st_info) != STT_GNU_IFUNC)
        return address;
#if defined(__x86_64__) || defined(__aarch64__)
    const Auxiliary auxiliary = (Auxiliary)(libc.module->l_addr + tables_find(&libc, "getauxval")->st_value);
    return ((ElfW(Addr)(*)(unsigned long, const void *))address)(auxiliary(AT_HWCAP), NULL);
#else
    return 0;
#endif
}

static ElfW(Addr) definition_of(const char *name)
{
    return address_of(tables_find(&libc, name));
}

static bool is_function(const ElfW(Sym) * symbol)
{
    const int type = symbol != NULL ? ELF64_ST_TYPE(symbol->st_info) : STT_NOTYPE;
    return type == STT_FUNC || type == STT_GNU_IFUNC;
}

static bool is_allocator(const char *name)
{
    return plain_equal(name, "malloc") || plain_equal(name, "calloc") || plain_equal(name, "realloc") ||
           plain_equal(name, "free");
}

/* Some slots, and with `-z now` all, lie in pages that the loader made read-only. */
static bool protect_slots(const DynamicTables *own, int protection)
{
    const Auxiliary auxiliary = (Auxiliary)definition_of("getauxval");
    const Protect protect = (Protect)definition_of("mprotect");
    if (auxiliary == NULL || protect == NULL)
        return false;
    const ElfW(Addr) page_size = auxiliary(AT_PAGESZ);
    const ElfW(Phdr) *headers = (const void *)((const char *)&__ehdr_start + __ehdr_start.e_phoff);
    for (const ElfW(Phdr) *header = headers; header < headers + __ehdr_start.e_phnum; header++) {
        if (header->p_type != PT_GNU_RELRO)
            continue;
        const ElfW(Addr) start = (own->module->l_addr + header->p_vaddr) & -page_size;
        const ElfW(Addr) end = (own->module->l_addr + header->p_vaddr + header->p_memsz) & -page_size;
        return protect((void *)start, end - start, protection) == 0;
    }
    return true;
}

static void bind_slots(const DynamicTables *own, const Relocations *slots)
{
    for (size_t at = 0; at < slots->size; at += slots->entry_size) {
        const ElfW(Rel) *relocation = (const void *)(slots->start + at);
        const char *name = own->names + relocation_symbol(own, relocation)->st_name;
        const ElfW(Sym) *symbol = name[0] != '\0' ? tables_find(&libc, name) : NULL;
        const ElfW(Addr) definition = is_function(symbol) && !is_allocator(name) ? address_of(symbol) : 0;
        if (definition != 0)
            *(ElfW(Addr) *)(own->module->l_addr + relocation->r_offset) = definition;
    }
}

static void bind_calls(void)
{
    const DynamicTables own = module_tables(module_own());
    if (!protect_slots(&own, PROT_READ | PROT_WRITE))
        return;
    bind_slots(&own, &own.calls);
    /* Once a function's address is taken, the linker sends its calls through that slot too. */
    bind_slots(&own, &own.others);
    protect_slots(&own, PROT_READ);
}

void *own_libc_function(const char *name)
{
    const DynamicTables tables = module_tables(module_libc());
    return (void *)(tables.module->l_addr + tables_find(&tables, name)->st_value);
}

void own_libc_bind(void)
{
    if (libc.module != NULL)
        return;
    const Module *module = module_libc();
    if (module == NULL)
        return;
    libc = module_tables(module);
    process_use_thread_count((const unsigned *)definition_of("__nptl_nthreads"));
    /* Elsewhere a slot may hold more than an address. */
#if defined(__x86_64__) || defined(__aarch64__) || defined(__i386__) || defined(__arm__) || \
    defined(__riscv) || defined(__s390__)
    bind_calls();
#endif
}
