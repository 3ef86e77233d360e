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

static Header *header_of(void *ptr)
{
    if ((uintptr_t)ptr - (uintptr_t)heap > sizeof heap)
        abort();
    return (Header *)ptr - 1;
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

void *calloc(size_t nmemb, size_t size)
{
    return take(nmemb * size);
}

void *realloc(void *ptr, size_t size)
{
    void *moved = take(size);
    if (ptr != NULL)
        memcpy(moved, ptr, header_of(ptr)->size < size ? header_of(ptr)->size : size);
    return moved;
}

void free(void *ptr)
{
    if (ptr != NULL)
        memset(ptr, 0xdd, header_of(ptr)->size);
}
