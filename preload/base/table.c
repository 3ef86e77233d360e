#include "preload/base/table.h"

enum { FIRST_CAPACITY = 16 };

/* Open addressing with linear probing. A free slot has no entry. */
typedef struct TableSlot {
    Key key;
    void *entry;
} TableSlot;

/* Mixed once more, so that an address or a counter will do for a key. */
static size_t first_index(const TableSlots *table, Key key)
{
    return (size_t)(key * UINT64_C(0x9E3779B97F4A7C15) >> 32) & (table->capacity - 1);
}

static size_t next_index(const TableSlots *table, size_t index)
{
    return (index + 1) & (table->capacity - 1);
}

static void put(TableSlots *table, TableSlot slot)
{
    size_t index = first_index(table, slot.key);
    while (table->slots[index].entry != NULL)
        index = next_index(table, index);
    table->slots[index] = slot;
    table->count++;
}

static void grow(TableSlots *table)
{
    TableSlots larger = {.capacity = table->capacity == 0 ? FIRST_CAPACITY : table->capacity * 2};
    larger.slots = block_alloc(larger.capacity * sizeof(TableSlot));
    for (size_t i = 0; i < table->capacity; i++) {
        if (table->slots[i].entry != NULL)
            put(&larger, table->slots[i]);
    }
    table_slots_release(table);
    *table = larger;
}

void *table_slots_find(const TableSlots *table, Key key, TableMatch matches, const void *wanted)
{
    if (table->count == 0)
        return NULL;
    for (size_t index = first_index(table, key);; index = next_index(table, index)) {
        const TableSlot *slot = &table->slots[index];
        if (slot->entry == NULL || (slot->key == key && (matches == NULL || matches(slot->entry, wanted))))
            return slot->entry;
    }
}

void table_slots_add(TableSlots *table, Key key, const void *entry)
{
    if (table->count >= table->capacity / 4 * 3)
        grow(table);
    put(table, (TableSlot){key, (void *)entry});
}

void *table_slots_get(TableSlots *table, Key key, Arena *arena, size_t size)
{
    void *entry = table_slots_find(table, key, NULL, NULL);
    if (entry == NULL) {
        entry = arena_alloc(arena, 1, size);
        table_slots_add(table, key, entry);
    }
    return entry;
}

void table_slots_reserve(TableSlots *table, Arena *arena, size_t count)
{
    size_t capacity = 4;
    while (capacity / 4 * 3 < count)
        capacity *= 2;
    *table = (TableSlots){arena_alloc(arena, capacity, sizeof(TableSlot)), capacity, 0, true};
}

void *table_slots_next(const TableSlots *table, size_t *position)
{
    void *entry = NULL;
    while (entry == NULL && *position < table->capacity)
        entry = table->slots[(*position)++].entry;
    return entry;
}

void table_slots_release(TableSlots *table)
{
    if (!table->is_in_arena)
        block_free(table->slots, table->capacity * sizeof(TableSlot));
    *table = (TableSlots){0};
}
