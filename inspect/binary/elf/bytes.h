/* A view of untrusted bytes. Every read is checked against its size. */
#ifndef REPEAT_BINARY_ELF_BYTES_H
#define REPEAT_BINARY_ELF_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Bytes {
    const uint8_t *start;
    size_t size;
} Bytes;

/* Empty when `offset` lies past the end. */
Bytes bytes_from(Bytes bytes, uint64_t offset);
/* Cut short where `bytes` ends. */
Bytes bytes_slice(Bytes bytes, uint64_t offset, uint64_t size);
bool bytes_equal(Bytes left, Bytes right);
/* NULL unless a NUL ends the string inside `bytes`. */
const char *bytes_string(Bytes bytes, uint64_t offset);

/* These read from the front of `bytes` and move it on. */
bool bytes_take_number(Bytes *bytes, size_t width, bool big_endian, uint64_t *number);
bool bytes_take_uleb128(Bytes *bytes, uint64_t *number);

/* In an array sorted by the uint64_t that starts each item: how many items have a key of at most `key`. */
size_t count_keys_up_to(const void *items, size_t count, size_t size, uint64_t key);
void sort_by_key(void *items, size_t count, size_t size);

#endif
