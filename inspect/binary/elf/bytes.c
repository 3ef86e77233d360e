#include "inspect/binary/elf/bytes.h"

#include <stdlib.h>
#include <string.h>

Bytes bytes_from(Bytes bytes, uint64_t offset)
{
    return offset < bytes.size ? (Bytes){bytes.start + offset, bytes.size - (size_t)offset} : (Bytes){0};
}

Bytes bytes_slice(Bytes bytes, uint64_t offset, uint64_t size)
{
    Bytes rest = bytes_from(bytes, offset);
    if (size < rest.size)
        rest.size = (size_t)size;
    return rest;
}

bool bytes_equal(Bytes left, Bytes right)
{
    return left.size == right.size && (left.size == 0 || memcmp(left.start, right.start, left.size) == 0);
}

const char *bytes_string(Bytes bytes, uint64_t offset)
{
    const Bytes rest = bytes_from(bytes, offset);
    if (rest.size == 0)
        return NULL;
    const bool ends = rest.start[rest.size - 1] == '\0' || memchr(rest.start, '\0', rest.size) != NULL;
    return ends ? (const char *)rest.start : NULL;
}

bool bytes_take_number(Bytes *bytes, size_t width, bool big_endian, uint64_t *number)
{
    if (width == 0 || width > sizeof *number || width > bytes->size)
        return false;
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes->start[big_endian ? i : width - 1 - i];
    *number = value;
    *bytes = bytes_from(*bytes, width);
    return true;
}

bool bytes_take_uleb128(Bytes *bytes, uint64_t *number)
{
    *number = 0;
    uint64_t byte = 0;
    for (unsigned shift = 0; shift < 64 && bytes_take_number(bytes, 1, false, &byte); shift += 7) {
        *number |= (byte & 0x7f) << shift;
        if ((byte & 0x80) == 0)
            return true;
    }
    return false;
}

size_t count_keys_up_to(const void *items, size_t count, size_t size, uint64_t key)
{
    size_t low = 0;
    while (low < count) {
        const size_t middle = low + (count - low) / 2;
        if (*(const uint64_t *)((const char *)items + middle * size) <= key)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static int compare_keys(const void *left, const void *right)
{
    const uint64_t first = *(const uint64_t *)left;
    const uint64_t second = *(const uint64_t *)right;
    return (first > second) - (first < second);
}

void sort_by_key(void *items, size_t count, size_t size)
{
    if (count > 1)
        qsort(items, count, size, compare_keys);
}
