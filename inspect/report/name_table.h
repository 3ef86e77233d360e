/* Finds things by owner, kind and name. It holds only pointers: there may be millions of tests. */
#ifndef REPEAT_REPORT_NAME_TABLE_H
#define REPEAT_REPORT_NAME_TABLE_H

#include <stddef.h>
#include <stdint.h>

typedef struct NameKey {
    const void *owner;
    int kind;
    const char *name;
} NameKey;

/* Set `key_of` and leave the rest zero. */
typedef struct NameTable {
    NameKey (*key_of)(const void *item);
    void **slots; /* NULL where free */
    size_t capacity;
    size_t count;
} NameTable;

void *name_table_find(const NameTable *table, NameKey key);
/* The item's key must be new. */
void name_table_add(NameTable *table, void *item);
/* Every item, in no order, into room for `count` pointers. */
void name_table_list(const NameTable *table, void **items);
void name_table_release(NameTable *table);

/* Start a hash with 0, or go on from an earlier one. */
uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t length);
uint64_t hash_string(uint64_t hash, const char *string);

#endif
