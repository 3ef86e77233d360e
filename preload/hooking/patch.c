#include "preload/hooking/patch.h"

#include "preload/linux/raw_call.h"

#include <sys/auxv.h>
#include <sys/mman.h>

enum { SEARCH_STEP = 256 * 1024, LOWEST_ADDRESS = 64 * 1024, ISLANDS_SIZE = 32 * 1024 };

/* One follows each island. */
typedef struct Record {
    const void *function;
    Patch patch; /* zeroed if the function was refused */
    const struct Record *earlier;
} Record;

enum { PLOT_SIZE = ISLAND_SIZE + sizeof(Record) };

static uint8_t *islands;
static size_t islands_used;
static const Record *latest;

static size_t page_size(void)
{
    return getauxval(AT_PAGESZ);
}

static bool is_within_reach(const uint8_t *island, const uint8_t *function)
{
    return (uintptr_t)island - (uintptr_t)function + patch_reach < 2 * patch_reach;
}

static uint8_t *map_at(uintptr_t wanted, const uint8_t *function, size_t size)
{
    uint8_t *page = mmap((void *)wanted, size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return NULL;
    if (is_within_reach(page, function))
        return page;
    munmap(page, size);
    return NULL;
}

/* Below the function first: above a program lies the room that its heap grows into. */
uint8_t *patch_map_near(const uint8_t *function, size_t size)
{
    const uintptr_t home = (uintptr_t)function / SEARCH_STEP * SEARCH_STEP;
    uint8_t *page = NULL;
    for (uintptr_t gap = SEARCH_STEP; page == NULL && gap < patch_reach && gap + LOWEST_ADDRESS <= home;
         gap += SEARCH_STEP)
        page = map_at(home - gap, function, size);
    for (uintptr_t gap = patch_reach - SEARCH_STEP; page == NULL && gap > 0; gap -= SEARCH_STEP)
        page = map_at(home + gap, function, size);
    return page;
}

/* Without libc, whose own code may be what is being made writable. */
static bool protect(uint8_t *start, size_t size, long protection)
{
    return raw_call(SYS_mprotect, (long)start, (long)size, protection, 0) == 0;
}

static Record *record_at(uint8_t *island)
{
    return (void *)(island + ISLAND_SIZE);
}

/* Fills `count` islands from `first` on. False on a system that forbids new code. */
static bool build_islands(uint8_t *first, const PatchRequest *requests, size_t count)
{
    if (!protect(islands, ISLANDS_SIZE, PROT_READ | PROT_WRITE))
        return false;
    for (size_t i = 0; i < count; i++) {
        const PatchRequest *request = &requests[i];
        uint8_t *island = first + i * PLOT_SIZE;
        Record *record = record_at(island);
        *record = (Record){.function = request->function,
                           .earlier = i > 0 ? record_at(island - PLOT_SIZE) : latest};
        if (!is_within_reach(islands, request->function) ||
            !patch_prepare(request->function, request->size, request->hook, island, &record->patch))
            record->patch = (Patch){0};
    }
    if (!protect(islands, ISLANDS_SIZE, PROT_READ | PROT_EXEC))
        return false;
    __builtin___clear_cache((char *)first, (char *)first + count * PLOT_SIZE);
    return true;
}

static bool write_jumps(uint8_t *first, size_t count)
{
    uintptr_t low = UINTPTR_MAX;
    uintptr_t high = 0;
    for (size_t i = 0; i < count; i++) {
        const uintptr_t site = (uintptr_t)record_at(first + i * PLOT_SIZE)->patch.site;
        low = site != 0 && site < low ? site : low;
        high = site > high ? site : high;
    }
    uint8_t *start = (uint8_t *)(low - low % page_size());
    const size_t span = high + LONGEST_JUMP - (uintptr_t)start;
    if (high == 0 || !protect(start, span, PROT_READ | PROT_WRITE))
        return false;
    for (size_t i = 0; i < count; i++) {
        const Patch *patch = &record_at(first + i * PLOT_SIZE)->patch;
        /* Volatile, or the compiler would call memcpy(). */
        for (size_t at = 0; at < patch->jump_size; at++)
            ((volatile uint8_t *)patch->site)[at] = patch->jump[at];
    }
    protect(start, span, PROT_READ | PROT_EXEC);
    for (size_t i = 0; i < count; i++) {
        const Patch *patch = &record_at(first + i * PLOT_SIZE)->patch;
        if (patch->site != NULL)
            __builtin___clear_cache((char *)patch->site, (char *)patch->site + patch->jump_size);
    }
    return true;
}

void patch_functions(PatchRequest *requests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        requests[i].original = NULL;
    if (count == 0 || count > ISLANDS_SIZE / PLOT_SIZE)
        return;
    if (islands == NULL || !is_within_reach(islands, requests->function) ||
        islands_used + count * PLOT_SIZE > ISLANDS_SIZE) {
        islands = patch_reach > 0 ? patch_map_near(requests->function, ISLANDS_SIZE) : NULL;
        islands_used = 0;
    }
    if (islands == NULL)
        return;
    uint8_t *first = islands + islands_used;
    if (!build_islands(first, requests, count) || !write_jumps(first, count))
        return;
    islands_used += count * PLOT_SIZE;
    latest = record_at(first + (count - 1) * PLOT_SIZE);
    for (size_t i = 0; i < count; i++)
        requests[i].original = record_at(first + i * PLOT_SIZE)->patch.original;
}

void *patch_function(void *function, size_t size, Code hook)
{
    PatchRequest request = {.function = function, .size = size, .hook = hook};
    patch_functions(&request, 1);
    return request.original;
}

void *patch_original_of(const void *function)
{
    for (const Record *record = latest; record != NULL; record = record->earlier) {
        if (record->function == function && record->patch.original != NULL)
            return record->patch.original;
    }
    return NULL;
}

#if !defined(__x86_64__) && !defined(__aarch64__)
const uintptr_t patch_reach = 0;

bool patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch)
{
    (void)function, (void)size, (void)hook, (void)island, (void)patch;
    return false;
}
#endif
