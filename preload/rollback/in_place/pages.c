#include "preload/rollback/in_place/pages.h"

#include "preload/base/arena.h"
#include "preload/linux/mappings.h"
#include "preload/rollback/snapshot/cpu_clocks.h"

#include <fcntl.h>
#include <stdalign.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PAGE = 4096, MOST_REGIONS = 1024, ENTRIES_AT_ONCE = 4096, SPARE_STACK_SIZE = 64 * 1024 };

/* The saved pages double what the program holds. A sanitizer's shadow memory is far beyond this. */
#define MOST_BYTES (UINT64_C(1) << 30)
#define LARGEST_STACK (UINT64_C(64) << 20)

typedef enum PageState { PAGE_UNTOUCHED, PAGE_SAVED, PAGE_WRITTEN } PageState;

typedef struct Region {
    uintptr_t start;
    uintptr_t end;
    size_t first_page; /* its place in the store */
} Region;

typedef struct Written {
    char *page;
    const char *original;
} Written;

typedef struct Pages {
    alignas(64) char spare_stack[SPARE_STACK_SIZE];
    alignas(64) char kept[PAGES_KEPT_SIZE];
    uint64_t entries[ENTRIES_AT_ONCE];
    Region regions[MOST_REGIONS];
    size_t region_count;
    size_t page_count;
    bool has_too_many;

    char *store; /* a page for each of the program's, then `written`, then `states` */
    size_t store_size;
    Written *written;
    size_t written_count;
    uint8_t *states;
    long faults;
    bool has_barred_huge_pages;
} Pages;

static Pages *pages;

/* Where the kernel keeps libc informed of the processor in use; from glibc 2.35. */
extern const ptrdiff_t __rseq_offset __attribute__((weak));
enum { RSEQ_SIZE = 32 };

static uintptr_t round_up(uintptr_t address)
{
    return (address + PAGE - 1) & ~(uintptr_t)(PAGE - 1);
}

void pages_prepare(void)
{
    pages = pages_map(sizeof *pages);
}

void *pages_kept_memory(void)
{
    return pages->kept;
}

void *pages_spare_stack(void)
{
    return pages->spare_stack + SPARE_STACK_SIZE;
}

void *pages_original(const void *address)
{
    for (const Region *region = pages->regions; region < pages->regions + pages->region_count; region++) {
        if ((uintptr_t)address < region->start || (uintptr_t)address >= region->end)
            continue;
        const size_t offset = region->first_page * PAGE + ((uintptr_t)address - region->start);
        return pages->states[offset / PAGE] != PAGE_UNTOUCHED ? pages->store + offset : NULL;
    }
    return NULL;
}

void pages_forget(void)
{
    if (pages->store != NULL)
        pages_unmap(pages->store, pages->store_size);
    pages->store = NULL;
    if (pages->has_barred_huge_pages)
        prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0);
}

static void add_region(uintptr_t start, uintptr_t end)
{
    Region *last = pages->region_count > 0 ? &pages->regions[pages->region_count - 1] : NULL;
    if (start >= end)
        return;
    if (last != NULL && last->end == start)
        last->end = end;
    else if (pages->region_count < MOST_REGIONS)
        pages->regions[pages->region_count++] = (Region){start, end, pages->page_count};
    else
        pages->has_too_many = true;
    pages->page_count += (end - start) / PAGE;
}

static void add_mapping(void *stack_size, const Mapping *mapping)
{
    const uintptr_t own_start = (uintptr_t)pages;
    const uintptr_t own_end = round_up(own_start + sizeof *pages);
    if (!mapping->is_writable || mapping->is_shared)
        return;
    if (mapping->is_main_stack) {
        /* It grows without a system call. */
        add_region(mapping->end - *(const uint64_t *)stack_size, mapping->end);
    } else if (mapping->start <= own_start && own_start < mapping->end) {
        add_region(mapping->start, own_start);
        add_region(own_end, mapping->end);
    } else {
        add_region(mapping->start, mapping->end);
    }
}

static bool is_own(uint64_t entry)
{
    return (entry & ENTRY_SWAPPED) != 0 || page_is_own_and_resident(entry);
}

typedef void (*PageVisit)(char *page, size_t index, uint64_t entry);

static bool visit_region(int pagemap, Region region, PageVisit visit)
{
    while (region.start < region.end) {
        const size_t left = (region.end - region.start) / PAGE;
        const size_t count = left < ENTRIES_AT_ONCE ? left : ENTRIES_AT_ONCE;
        const size_t size = count * sizeof(uint64_t);
        if (pread(pagemap, pages->entries, size, (off_t)(region.start / PAGE * sizeof(uint64_t))) !=
            (ssize_t)size)
            return false;
        for (size_t i = 0; i < count; i++) {
            if ((pages->entries[i] & (ENTRY_PRESENT | ENTRY_SWAPPED)) != 0 &&
                (pages->entries[i] & ENTRY_GUARD) == 0)
                visit((char *)region.start + i * PAGE, region.first_page + i, pages->entries[i]);
        }
        region.start += count * PAGE;
        region.first_page += count;
    }
    return true;
}

static bool visit_pages(PageVisit visit)
{
    const int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    bool is_whole = pagemap >= 0;
    for (size_t i = 0; is_whole && i < pages->region_count; i++)
        is_whole = visit_region(pagemap, pages->regions[i], visit);
    if (pagemap >= 0)
        close(pagemap);
    return is_whole;
}

static void save_page(char *page, size_t index, uint64_t entry)
{
    if ((entry & ENTRY_OF_FILE) != 0)
        return;
    memcpy(pages->store + index * PAGE, page, PAGE);
    pages->states[index] = PAGE_SAVED;
}

static void note_written(char *page, size_t index, uint64_t entry)
{
    char *original = pages->store + index * PAGE;
    if (pages->states[index] == PAGE_WRITTEN || !is_own(entry))
        return;
    /* It held zeros or a part of its file, which the kernel brings back. */
    if (pages->states[index] == PAGE_UNTOUCHED) {
        madvise(page, PAGE, MADV_DONTNEED);
        memcpy(original, page, PAGE);
    }
    pages->states[index] = PAGE_WRITTEN;
    pages->written[pages->written_count++] = (Written){page, original};
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    struct rlimit stack = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_STACK, &stack);
    uint64_t stack_size = round_up(stack.rlim_cur);
    if (stack.rlim_cur > LARGEST_STACK)
        return rollback_refuse(why_not, "the limit on the stack is above %d MiB", (int)(LARGEST_STACK >> 20));
    if (!mappings_each(add_mapping, &stack_size) || pages->has_too_many ||
        pages->page_count > MOST_BYTES / PAGE)
        return rollback_refuse(why_not, "the program has too much writable memory, as under a sanitizer");
    pages->store_size = pages->page_count * (PAGE + sizeof(Written) + 1);
    char *store = mmap(NULL, pages->store_size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (store == MAP_FAILED)
        return rollback_refuse(why_not, "there is no memory for a copy of the program's pages");
    pages->store = store;
    pages->written = (Written *)(store + pages->page_count * PAGE);
    pages->states = (uint8_t *)(pages->written + pages->page_count);
    /* The kernel gathers pages into huge ones in the background, which makes them our own without a fault. */
    pages->has_barred_huge_pages =
        prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 0 && prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0;
    return visit_pages(save_page) || rollback_refuse(why_not, "/proc/self/pagemap cannot be read");
}

static void copy_back(void)
{
    char processor[RSEQ_SIZE];
    char *rseq = &__rseq_offset != NULL ? (char *)__builtin_thread_pointer() + __rseq_offset : processor;
    memmove(processor, rseq, sizeof processor);
    for (const Written *written = pages->written; written < pages->written + pages->written_count; written++)
        memcpy(written->page, written->original, PAGE);
    memmove(rseq, processor, sizeof processor);
}

static long count_faults(struct rusage *usage)
{
    syscall(SYS_getrusage, RUSAGE_SELF, usage);
    return usage->ru_minflt + usage->ru_majflt;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    struct rusage usage;
    const bool has_new_pages = count_faults(&usage) != pages->faults;
    /* No reason is given, since memory is no longer fit to hold one. */
    if (has_new_pages && !visit_pages(note_written))
        return false;
    copy_back();
    if (has_new_pages)
        pages->faults = count_faults(&usage);
    cpu_clocks_leave_out(&usage);
    return true;
}

const RollbackMethod page_rollback = {.save = save, .restore = restore};
