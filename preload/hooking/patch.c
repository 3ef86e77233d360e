#include "preload/hooking/patch.h"

#include "preload/linux/raw_call.h"

#include <stdalign.h>
#include <sys/auxv.h>
#include <sys/mman.h>

enum { SEARCH_STEP = 256 * 1024, LOWEST_ADDRESS = 64 * 1024, ISLANDS_SIZE = 32 * 1024 };

/* One stands before each island. */
typedef struct Record {
    const void *function;
    Patch patch;
    const struct Record *earlier;
} Record;

enum { LARGEST_PLOT = sizeof(Record) + LARGEST_ISLAND };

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

/* Returns the last of their records, or `latest` if no function can be patched. */
static const Record *build_islands(PatchRequest *requests, size_t count)
{
    const Record *last = latest;
    for (PatchRequest *request = requests; request < requests + count; request++) {
        Record *record = (void *)(islands + islands_used);
        *record = (Record){.function = request->function, .earlier = last};
        const uint8_t *end = is_within_reach(islands, request->function)
                                 ? patch_prepare(request->function, request->size, request->hook,
                                                 (uint8_t *)(record + 1), &record->patch)
                                 : NULL;
        if (end == NULL)
            continue;
        islands_used = ((size_t)(end - islands) + alignof(Record) - 1) / alignof(Record) * alignof(Record);
        request->original = record->patch.original;
        last = record;
    }
    return last;
}

/* Those of the records that come after `latest`. */
static bool write_jumps(const Record *last)
{
    uint8_t *low = last->patch.site;
    const uint8_t *high = low;
    for (const Record *record = last; record != latest; record = record->earlier) {
        low = record->patch.site < low ? record->patch.site : low;
        high = record->patch.site > high ? record->patch.site : high;
    }
    uint8_t *start = low - (uintptr_t)low % page_size();
    const size_t span = (size_t)(high - start) + LONGEST_JUMP;
    if (!protect(start, span, PROT_READ | PROT_WRITE))
        return false;
    for (const Record *record = last; record != latest; record = record->earlier) {
        /* Volatile, or the compiler would call memcpy(). */
        for (size_t at = 0; at < record->patch.jump_size; at++)
            ((volatile uint8_t *)record->patch.site)[at] = record->patch.jump[at];
    }
    protect(start, span, PROT_READ | PROT_EXEC);
    for (const Record *record = last; record != latest; record = record->earlier)
        __builtin___clear_cache((char *)record->patch.site,
                                (char *)record->patch.site + record->patch.jump_size);
    return true;
}

static void forget_originals(PatchRequest *requests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        requests[i].original = NULL;
}

void patch_functions(PatchRequest *requests, size_t count)
{
    forget_originals(requests, count);
    if (count == 0 || count > ISLANDS_SIZE / LARGEST_PLOT)
        return;
    if (islands == NULL || !is_within_reach(islands, requests->function) ||
        islands_used + count * LARGEST_PLOT > ISLANDS_SIZE) {
        islands = patch_reach > 0 ? patch_map_near(requests->function, ISLANDS_SIZE) : NULL;
        islands_used = 0;
    }
    if (islands == NULL || !protect(islands, ISLANDS_SIZE, PROT_READ | PROT_WRITE))
        return;
    char *first = (char *)islands + islands_used;
    const Record *last = build_islands(requests, count);
    /* A system may forbid new code. */
    const bool can_run = protect(islands, ISLANDS_SIZE, PROT_READ | PROT_EXEC);
    __builtin___clear_cache(first, (char *)islands + islands_used);
    if (can_run && last != latest && write_jumps(last))
        latest = last;
    else
        forget_originals(requests, count);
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
        if (record->function == function)
            return record->patch.original;
    }
    return NULL;
}

#if !defined(__x86_64__) && !defined(__aarch64__)
const uintptr_t patch_reach = 0;

uint8_t *patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch)
{
    (void)function, (void)size, (void)hook, (void)island, (void)patch;
    return NULL;
}
#endif
