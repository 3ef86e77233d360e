/* Gives the process that loads it a page that no snapshot can hold. */
#include <stddef.h>
#include <sys/mman.h>

__attribute__((constructor)) static void map_page(void)
{
    madvise(mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, MADV_WIPEONFORK);
}
