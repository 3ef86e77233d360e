#include "inspect/report/name_table.h"

#include "preload/base/arena.h"

#include <string.h>

enum { FIRST_CAPACITY = 512 };

uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        hash = (hash + ((const unsigned char *)bytes)[i] + 1) * UINT64_C(0x9E3779B97F4A7C15);
        hash ^= hash >> 32;
    }
    return hash;
}

uint64_t hash_string(uint64_t hash, const char *string)
{
    return hash_bytes(hash, string, strlen(string) + 1);
}

static void **slot_for(const NameTable *table, NameKey key)
{
    const uint64_t hash = hash_string((uintptr_t)key.owner + (unsigned)key.kind, key.name);
    for (size_t at = (size_t)hash;; at++) {
        void **slot = &table->slots[at & (table->capacity - 1)];
        if (*slot == NULL)
            return slot;
        const NameKey held = table->key_of(*slot);
        if (held.owner == key.owner && held.kind == key.kind && strcmp(held.name, key.name) == 0)
            return slot;
    }
}

void *name_table_find(const NameTable *table, NameKey key)
{
    return table->count == 0 ? NULL : *slot_for(table, key);
}

static void grow(NameTable *table)
{
    NameTable old = *table;
    table->capacity = old.capacity == 0 ? FIRST_CAPACITY : old.capacity * 2;
    table->slots = pages_map(table->capacity * sizeof *table->slots);
    for (size_t i = 0; i < old.capacity; i++) {
        if (old.slots[i] != NULL)
            *slot_for(table, table->key_of(old.slots[i])) = old.slots[i];
    }
    name_table_release(&old);
}

void name_table_add(NameTable *table, void *item)
{
    if (table->count >= table->capacity / 4 * 3)
        grow(table);
    *slot_for(table, table->key_of(item)) = item;
    table->count++;
}

void name_table_list(const NameTable *table, void **items)
{
    for (size_t i = 0; i < table->capacity; i++) {
        if (table->slots[i] != NULL)
            *items++ = table->slots[i];
    }
}

void name_table_release(NameTable *table)
{
    pages_unmap(table->slots, table->capacity * sizeof *table->slots);
    *table = (NameTable){.key_of = table->key_of};
}
