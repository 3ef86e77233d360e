#include "preload/rollback/snapshot/page_tables.h"

#include <fcntl.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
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
