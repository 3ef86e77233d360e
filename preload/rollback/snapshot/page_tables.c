#include "preload/rollback/snapshot/page_tables.h"

#include "preload/base/files.h"
#include "preload/base/keep_errno.h"
#include "preload/linux/mappings.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

/* Copying the entries of more than this would cost more than the faults do. */
enum { MOST_BYTES = 4 * 1024 * 1024 };

typedef struct Work {
    int memory;
    size_t bytes_left;
} Work;

static int pass_on_module(struct dl_phdr_info *module, size_t size, void *context)
{
    (void)size;
    Work *work = context;
    for (const ElfW(Phdr) *header = module->dlpi_phdr; header < module->dlpi_phdr + module->dlpi_phnum;
         header++) {
        const uintptr_t start = (module->dlpi_addr + header->p_vaddr) & -getauxval(AT_PAGESZ);
        if (header->p_type != PT_LOAD || (header->p_flags & (PF_W | PF_X)) != PF_X ||
            header->p_memsz > work->bytes_left || start == getauxval(AT_SYSINFO_EHDR))
            continue;
        work->bytes_left -= header->p_memsz;
        /* fork() copies a mapping's entries only if it has a private page, which writing a byte back makes.
         */
        char byte = 0;
        if (pread(work->memory, &byte, 1, (off_t)start) == 1 &&
            pwrite(work->memory, &byte, 1, (off_t)start) == 1)
            madvise((void *)start, header->p_memsz, MADV_POPULATE_READ);
    }
    return 0;
}

void page_tables_pass_on_code(void)
{
    Work work = {open("/proc/self/mem", O_RDWR | O_CLOEXEC), MOST_BYTES};
    if (work.memory < 0)
        return;
    dl_iterate_phdr(pass_on_module, &work);
    close(work.memory);
}

enum { PAGE = 4096, PAGES_IN_HUGE_PAGE = 512, HUGE_PAGE = PAGE * PAGES_IN_HUGE_PAGE };
/* Moving a page costs about as much as its entry does in this many snapshots. */
enum { SNAPSHOTS_FOR_A_MOVE = 16, LARGE_HEAP_KIB = 32 * 1024, SPARSEST_MAPPING = 4 };

typedef struct Shrinking {
    int pagemap;
    uint64_t largest_mapping; /* anything larger is mostly empty, and slow to look through */
    bool is_short_of_memory;
} Shrinking;

static bool is_wholly_own(int pagemap, uintptr_t start)
{
    uint64_t entries[PAGES_IN_HUGE_PAGE];
    if (pread(pagemap, entries, sizeof entries, (off_t)(start / PAGE * sizeof *entries)) != sizeof entries)
        return false;
    for (size_t i = 0; i < PAGES_IN_HUGE_PAGE; i++) {
        if (!page_is_own_and_resident(entries[i]))
            return false;
    }
    return true;
}

static void shrink_mapping(void *context, const Mapping *mapping)
{
    Shrinking *work = context;
    if (!mapping->is_writable || mapping->is_shared || mapping->is_main_stack ||
        mapping->end - mapping->start > work->largest_mapping)
        return;
    for (uintptr_t start = (mapping->start + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
         start + HUGE_PAGE <= mapping->end && !work->is_short_of_memory; start += HUGE_PAGE) {
        if (is_wholly_own(work->pagemap, start) && madvise((void *)start, HUGE_PAGE, MADV_COLLAPSE) != 0)
            work->is_short_of_memory = errno == ENOMEM || errno == EBUSY;
    }
}

/* MADV_COLLAPSE obeys the program's own choices, but not this one. */
static bool system_allows_huge_pages(void)
{
    char choice[64];
    return getauxval(AT_PAGESZ) == PAGE && !process_is_emulated() &&
           read_small_file("/sys/kernel/mm/transparent_hugepage/enabled", choice, sizeof choice) &&
           strstr(choice, "[never]") == NULL;
}

void page_tables_shrink(uint64_t resident_size)
{
    KEEP_ERRNO;
    /* Again and again, since a write during a unit splits its huge page. */
    static unsigned snapshots;
    if (resident_size < LARGE_HEAP_KIB || ++snapshots % SNAPSHOTS_FOR_A_MOVE != 0 ||
        !system_allows_huge_pages())
        return;
    Shrinking work = {.pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC),
                      .largest_mapping = resident_size * 1024 * SPARSEST_MAPPING};
    if (work.pagemap < 0)
        return;
    mappings_each(shrink_mapping, &work);
    close(work.pagemap);
}
