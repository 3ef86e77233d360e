/*
 * Memory straight from the kernel. The library never uses the program's heap: it may be mocked, counted,
 * checked for leaks or corrupt. A zeroed Arena is empty and ready.
 */
#ifndef REPEAT_BASE_ARENA_H
#define REPEAT_BASE_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct ArenaBlock ArenaBlock;

typedef struct Arena {
    ArenaBlock *newest;
} Arena;

/* Zeroed and aligned for any type. Never NULL: running out ends the process with STATUS_CANNOT_GO_ON. */
void *arena_alloc(Arena *arena, size_t count, size_t size) __attribute__((returns_nonnull));
char *arena_copy(Arena *arena, const char *bytes, size_t length) __attribute__((returns_nonnull));
/* NULL for NULL. */
char *arena_string(Arena *arena, const char *string);
/*
 * Promises that what has been allocated so far will not be written again. A large arena then costs fork()
 * nothing, because the kernel copies no page tables for shared memory.
 */
void arena_seal(Arena *arena);
void arena_release(Arena *arena);

/*
 * Zeroed and aligned like an arena's memory, but freed by itself, with the size that was asked for. Both are
 * safe in threads and in signal handlers.
 */
void *block_alloc(size_t size) __attribute__((returns_nonnull));
void block_free(void *block, size_t size);

/* Zeroed pages with the same rule for running out. */
void *pages_map(size_t size) __attribute__((returns_nonnull));
void pages_unmap(void *pages, size_t size);
/* Says that the library has mapped shared memory at `pages`, which a rollback need not care about. */
void pages_claim(const void *pages);
bool pages_are_ours(const void *pages);

#endif
