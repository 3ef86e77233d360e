#include "preload/hooking/segments.h"

#include "preload/contract/frameworks/framework.h"
#include "preload/hooking/own_libc.h"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>

Definition module_definition(const Module *module, const char *name)
{
    if (module == NULL)
        return (Definition){0};
    const DynamicTables tables = module_tables(module);
    const ElfW(Sym) *symbol = tables_find(&tables, name);
    const int type = symbol != NULL ? ELF64_ST_TYPE(symbol->st_info) : STT_NOTYPE;
    if (type != STT_FUNC && type != STT_GNU_IFUNC)
        return (Definition){0};
    return (Definition){(void *)(module->l_addr + symbol->st_value), symbol->st_size, type == STT_GNU_IFUNC};
}

const Module *module_defining(const char *name)
{
    /* The kernel's vDSO is listed with the modules, but the loader binds nothing to it. */
    const ElfW(Addr) vdso = getauxval(AT_SYSINFO_EHDR);
    const Module *module = module_first();
    while (module != NULL &&
           ((vdso != 0 && module->l_addr == vdso) || module_definition(module, name).address == NULL))
        module = module->l_next;
    return module;
}

Code definition_target(const Definition *definition)
{
    if (!definition->is_indirect)
        return (Code)definition->address;
#if defined(__x86_64__) || defined(__aarch64__)
    return ((Code(*)(unsigned long, const void *))definition->address)(getauxval(AT_HWCAP), NULL);
#else
    return NULL;
#endif
}

typedef struct SegmentSearch {
    uintptr_t address;
    struct dl_phdr_info module;
    const ElfW(Phdr) * segment;
} SegmentSearch;

static int find_holder(struct dl_phdr_info *module, size_t size, void *context)
{
    (void)size;
    SegmentSearch *search = context;
    for (const ElfW(Phdr) *header = module->dlpi_phdr; header < module->dlpi_phdr + module->dlpi_phnum;
         header++) {
        if (header->p_type == PT_LOAD &&
            search->address - module->dlpi_addr - header->p_vaddr < header->p_memsz) {
            search->module = *module;
            search->segment = header;
            return 1;
        }
    }
    return 0;
}

static SegmentSearch search_for(const void *address)
{
    SegmentSearch search = {.address = (uintptr_t)address};
    dl_iterate_phdr(find_holder, &search);
    return search;
}

const Module *module_at(const void *address, bool *is_code)
{
    const SegmentSearch search = search_for(address);
    if (is_code != NULL)
        *is_code = search.segment != NULL && (search.segment->p_flags & PF_X) != 0;
    const Module *module = search.segment != NULL ? module_first() : NULL;
    while (module != NULL && module->l_addr != search.module.dlpi_addr)
        module = module->l_next;
    return module;
}

static int protection_of(const SegmentSearch *search, uintptr_t page_size)
{
    const struct dl_phdr_info *module = &search->module;
    for (const ElfW(Phdr) *header = module->dlpi_phdr; header < module->dlpi_phdr + module->dlpi_phnum;
         header++) {
        const uintptr_t start = module->dlpi_addr + header->p_vaddr;
        /* The loader leaves a last, partly covered page writable. */
        if (header->p_type == PT_GNU_RELRO && search->address >= start &&
            search->address < ((start + header->p_memsz) & -page_size))
            return PROT_READ;
    }
    const ElfW(Word) flags = search->segment->p_flags;
    return PROT_READ | ((flags & PF_W) != 0 ? PROT_WRITE : 0) | ((flags & PF_X) != 0 ? PROT_EXEC : 0);
}

bool module_write_pointer(Code *slot, Code value)
{
    const SegmentSearch search = search_for(slot);
    if (search.segment == NULL)
        return false;
    const uintptr_t page_size = getauxval(AT_PAGESZ);
    const int protection = protection_of(&search, page_size);
    const bool is_sealed = (protection & PROT_WRITE) == 0;
    void *page = (void *)(search.address & -page_size);
    if (is_sealed && mprotect(page, page_size, PROT_READ | PROT_WRITE) != 0)
        return false;
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
    if (is_sealed)
        mprotect(page, page_size, protection);
    return true;
}

int module_open_file(const Module *module)
{
    if (module->l_name[0] != '\0')
        return LIBC(open)(module->l_name, O_RDONLY | O_CLOEXEC);
    __typeof__(&getauxval) auxiliary = LIBC(getauxval);
    /* When the program was handed to the loader as an argument, the link names the loader. */
    const int file = auxiliary(AT_BASE) != 0 ? LIBC(open)("/proc/self/exe", O_RDONLY | O_CLOEXEC) : -1;
    return file >= 0 ? file : LIBC(open)((const char *)auxiliary(AT_EXECFN), O_RDONLY | O_CLOEXEC);
}

struct dl_phdr_info module_segments(const Module *module)
{
    SegmentSearch search = {.address = (uintptr_t)module->l_ld};
    LIBC(dl_iterate_phdr)(find_holder, &search);
    return search.module;
}

bool module_calls(const Module *module, const void *function)
{
    const ElfW(Phdr) *segment = search_for(function).segment;
    if (segment == NULL)
        return false;
    const uintptr_t start = module->l_addr + segment->p_vaddr;
    return code_holds_call((const void *)start, segment->p_filesz, (uintptr_t)function - start);
}
