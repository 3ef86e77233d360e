#include "preload/hooking/patch.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

enum { SEARCH_STEP = 256 * 1024, LOWEST_ADDRESS = 64 * 1024 };

/* One follows each island. */
typedef struct Record {
    const void *function;
    void *original;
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

static uint8_t *map_at(uintptr_t wanted, const uint8_t *function)
{
    uint8_t *page = mmap((void *)wanted, page_size(), PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return NULL;
    if (is_within_reach(page, function))
        return page;
    munmap(page, page_size());
    return NULL;
}

/* Below the function first: above a program lies the room that its heap grows into. */
static uint8_t *map_near(const uint8_t *function)
{
    const uintptr_t home = (uintptr_t)function / SEARCH_STEP * SEARCH_STEP;
    uint8_t *page = NULL;
    for (uintptr_t gap = SEARCH_STEP; page == NULL && gap < patch_reach && gap + LOWEST_ADDRESS <= home;
         gap += SEARCH_STEP)
        page = map_at(home - gap, function);
    for (uintptr_t gap = patch_reach - SEARCH_STEP; page == NULL && gap > 0; gap -= SEARCH_STEP)
        page = map_at(home + gap, function);
    return page;
}

static bool write_code(uint8_t *site, const uint8_t *bytes, size_t size)
{
    uint8_t *start = site - (uintptr_t)site % page_size();
    const size_t span = (size_t)(site + size - start);
    if (mprotect(start, span, PROT_READ | PROT_WRITE) != 0)
        return false;
    memcpy(site, bytes, size);
    mprotect(start, span, PROT_READ | PROT_EXEC);
    __builtin___clear_cache((char *)site, (char *)site + size);
    return true;
}

void *patch_function(void *function, size_t size, Code hook)
{
    if (islands == NULL || !is_within_reach(islands, function) || islands_used + PLOT_SIZE > page_size()) {
        islands = patch_reach > 0 ? map_near(function) : NULL;
        islands_used = 0;
    }
    if (islands == NULL || mprotect(islands, page_size(), PROT_READ | PROT_WRITE) != 0)
        return NULL;
    uint8_t *island = islands + islands_used;
    Patch patch = {0};
    const bool is_prepared = patch_prepare(function, size, hook, island, &patch);
    Record *record = (void *)(island + ISLAND_SIZE);
    *record = (Record){function, patch.original, latest};
    /* A system that forbids new code refuses here, before the program's own has been touched. */
    if (mprotect(islands, page_size(), PROT_READ | PROT_EXEC) != 0 || !is_prepared)
        return NULL;
    __builtin___clear_cache((char *)island, (char *)island + ISLAND_SIZE);
    islands_used += PLOT_SIZE;
    if (!write_code(patch.site, patch.jump, patch.jump_size))
        return NULL;
    latest = record;
    return patch.original;
}

void *patch_original_of(const void *function)
{
    const Record *record = latest;
    while (record != NULL && record->function != function)
        record = record->earlier;
    return record != NULL ? record->original : NULL;
}

#if !defined(__x86_64__) && !defined(__aarch64__)
const uintptr_t patch_reach = 0;

bool patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch)
{
    (void)function, (void)size, (void)hook, (void)island, (void)patch;
    return false;
}
#endif
