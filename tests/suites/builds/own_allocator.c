/* An allocator that never reuses memory, and aborts on a block that is not its own. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef union Header {
    size_t size;
    long double alignment;
} Header;

static Header heap[1 << 22];
static size_t used;

static Header *header_of(void *block)
{
    if ((uintptr_t)block - (uintptr_t)heap > sizeof heap)
        abort();
    return (Header *)block - 1;
}

static void *take(size_t size)
{
    Header *header = &heap[used];
    used += 2 + size / sizeof *header;
    if (used > sizeof heap / sizeof *header)
        abort();
    header->size = size;
    return header + 1;
}

void *malloc(size_t size)
{
    return take(size);
}

void *calloc(size_t count, size_t size)
{
    return take(count * size);
}

void *realloc(void *block, size_t size)
{
    void *moved = take(size);
    if (block != NULL)
        memcpy(moved, block, header_of(block)->size < size ? header_of(block)->size : size);
    return moved;
}

void free(void *block)
{
    if (block != NULL)
        memset(block, 0xdd, header_of(block)->size);
}
