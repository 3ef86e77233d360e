#include "preload/base/arena.h"

#include "preload/base/status.h"

#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

enum { FIRST_BLOCK_SIZE = 2048, USUAL_BLOCK_SIZE = 64 * 1024, LARGEST_GROWTH = 16 * 1024 * 1024 };
enum { CELL_SIZE = 128, CELLS_IN_ROW = 64, ROW_COUNT = 4, LARGEST_POOLED = 4096 };

/*
 * A mapping costs a system call and a page fault, and then adds to every fork(). So small blocks share these
 * few pages while there is room. A set bit marks a cell that is taken.
 */
static struct {
    _Atomic uint64_t taken[ROW_COUNT];
    alignas(max_align_t) char cells[ROW_COUNT][CELLS_IN_ROW][CELL_SIZE];
} pool;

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
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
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

/* The bits of as many cells as `size` needs, from the start of a row. */
static uint64_t cells_for(size_t size)
{
    return (UINT64_C(1) << (size + CELL_SIZE - 1) / CELL_SIZE) - 1;
}

static void *take_cells(size_t row, uint64_t wanted)
{
    uint64_t taken = pool.taken[row];
    for (int first = 0; first <= __builtin_clzll(wanted); first++) {
        while ((taken & wanted << first) == 0) {
            if (atomic_compare_exchange_weak(&pool.taken[row], &taken, taken | wanted << first))
                return pool.cells[row][first];
        }
    }
    return NULL;
}

void *block_alloc(size_t size)
{
    for (size_t row = 0; size > 0 && size <= LARGEST_POOLED && row < ROW_COUNT; row++) {
        void *block = take_cells(row, cells_for(size));
        if (block != NULL) {
            ASAN_UNPOISON_MEMORY_REGION(block, size);
            return memset(block, 0, size);
        }
    }
    return pages_map(size);
}

void block_free(void *block, size_t size)
{
    const size_t cell = ((uintptr_t)block - (uintptr_t)pool.cells) / CELL_SIZE;
    if (cell >= sizeof pool.cells / CELL_SIZE) {
        pages_unmap(block, size);
        return;
    }
    ASAN_POISON_MEMORY_REGION(block, size);
    pool.taken[cell / CELLS_IN_ROW] &= ~(cells_for(size) << cell % CELLS_IN_ROW);
}

static ArenaBlock *add_block(Arena *arena, size_t needed)
{
    size_t size = FIRST_BLOCK_SIZE;
    if (arena->newest != NULL && arena->newest->size < USUAL_BLOCK_SIZE)
        size = USUAL_BLOCK_SIZE;
    else if (arena->newest != NULL)
        size = arena->newest->size < LARGEST_GROWTH ? arena->newest->size * 2 : LARGEST_GROWTH;
    if (size < needed + sizeof(ArenaBlock))
        size = needed + sizeof(ArenaBlock);
    ArenaBlock *block = block_alloc(size);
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
        if (block->used > USUAL_BLOCK_SIZE && claim_for(NULL) != NULL)
            seal_block(block);
    }
}

void arena_release(Arena *arena)
{
    while (arena->newest != NULL) {
        ArenaBlock *block = arena->newest;
        arena->newest = block->older;
        block_free(block, block->size);
    }
}
