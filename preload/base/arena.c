#include "preload/base/arena.h"

#include "preload/base/status.h"

#include <signal.h>
#include <stdalign.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { FIRST_BLOCK_SIZE = 64 * 1024, LARGEST_GROWTH = 16 * 1024 * 1024 };
enum { SMALLEST_PAGE = 4096 };

struct ArenaBlock {
    ArenaBlock *older;
    size_t size;
    size_t used;
    alignas(max_align_t) char bytes[];
};

static _Noreturn void out_of_memory(void)
{
    static const char message[] = "repeat: error: out of memory\n";
    signal(SIGPIPE, SIG_IGN);
    (void)!write(STDERR_FILENO, message, sizeof message - 1);
    _exit(STATUS_CANNOT_GO_ON);
}

void *pages_map(size_t size)
{
    /* A single page is populated at once: otherwise a table would fault on its first read and again on its
     * first write. */
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS | (size <= SMALLEST_PAGE ? MAP_POPULATE : 0);
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (pages == MAP_FAILED || pages == NULL)
        out_of_memory();
    return pages;
}

enum { MOST_CLAIMS = 32 };

static const void *claims[MOST_CLAIMS];

/* The entry that holds `pages`, or NULL. Pass NULL to find a free entry. */
static const void **claim_for(const void *pages)
{
    for (size_t i = 0; i < MOST_CLAIMS; i++) {
        if (claims[i] == pages)
            return &claims[i];
    }
    return NULL;
}

void pages_claim(const void *pages)
{
    const void **claim = pages_are_ours(pages) ? NULL : claim_for(NULL);
    if (claim != NULL)
        *claim = pages;
}

bool pages_are_ours(const void *pages)
{
    return claim_for(pages) != NULL;
}

void pages_unmap(void *pages, size_t size)
{
    if (pages == NULL)
        return;
    /* The program may get the same address for shared memory of its own. */
    const void **claim = claim_for(pages);
    if (claim != NULL)
        *claim = NULL;
    munmap(pages, size);
}

static ArenaBlock *add_block(Arena *arena, size_t needed)
{
    size_t size = FIRST_BLOCK_SIZE;
    if (arena->newest != NULL)
        size = arena->newest->size < LARGEST_GROWTH ? arena->newest->size * 2 : LARGEST_GROWTH;
    if (size < needed + sizeof(ArenaBlock))
        size = needed + sizeof(ArenaBlock);
    ArenaBlock *block = pages_map(size);
    block->older = arena->newest;
    block->size = size;
    arena->newest = block;
    return block;
}

void *arena_alloc(Arena *arena, size_t count, size_t size)
{
    size_t needed = 0;
    if (__builtin_mul_overflow(count, size, &needed) || needed > SIZE_MAX / 2)
        out_of_memory();
    needed = (needed + alignof(max_align_t) - 1) & ~(alignof(max_align_t) - 1);

    ArenaBlock *block = arena->newest;
    if (block == NULL || block->size - sizeof *block - block->used < needed)
        block = add_block(arena, needed);
    void *memory = block->bytes + block->used;
    block->used += needed;
    return memory;
}

char *arena_copy(Arena *arena, const char *bytes, size_t length)
{
    char *copy = arena_alloc(arena, length + 1, 1);
    if (length > 0)
        memcpy(copy, bytes, length);
    return copy;
}

char *arena_string(Arena *arena, const char *string)
{
    return string == NULL ? NULL : arena_copy(arena, string, strlen(string));
}

static void seal_block(ArenaBlock *block)
{
    const size_t size = block->size;
    ArenaBlock *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return;
    memcpy(shared, block, sizeof *block + block->used);
    shared->used = size - sizeof *block;
    if (mprotect(shared, size, PROT_READ) != 0 ||
        mremap(shared, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, block) == MAP_FAILED)
        munmap(shared, size);
    else
        pages_claim(block);
}

void arena_seal(Arena *arena)
{
    for (ArenaBlock *block = arena->newest; block != NULL; block = block->older) {
        if (block->used > FIRST_BLOCK_SIZE && claim_for(NULL) != NULL)
            seal_block(block);
    }
}

void arena_release(Arena *arena)
{
    while (arena->newest != NULL) {
        ArenaBlock *block = arena->newest;
        arena->newest = block->older;
        pages_unmap(block, block->size);
    }
}
