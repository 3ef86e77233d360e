/* 64-bit keys, which name a test, a unit or a function alike in every process, and a table over them. */
#ifndef REPEAT_BASE_KEY_H
#define REPEAT_BASE_KEY_H

#include "preload/base/arena.h"

#include <stdint.h>

/* 0 stands for none; no function here returns it. */
typedef uint64_t Key;

Key key_mix(Key key, uint64_t value);
Key key_of_bytes(const void *bytes, size_t length);
Key key_of(const char *string);

/* Advances `state` and returns the next number of its sequence. */
uint64_t random_next(uint64_t *state);
uint64_t random_seed(void);

/* A zeroed KeyTable is empty and ready. */
typedef struct KeyTable {
    struct KeySlot *slots;
    size_t capacity;
    size_t count;
} KeyTable;

void *key_table_find(const KeyTable *table, Key key);
/* Finds the entry, or adds a zeroed one of `size` bytes from `arena`. */
void *key_table_get(KeyTable *table, Key key, Arena *arena, size_t size) __attribute__((returns_nonnull));
/* The entries stay in their arena. */
void key_table_release(KeyTable *table);

#endif
