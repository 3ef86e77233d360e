#include "preload/base/vector.h"

#include <string.h>

enum { FIRST_CAPACITY = 4, FIRST_BLOCK_SIZE = 256 };

void vector_free_room(void *items, VectorRoom *room, size_t item_size)
{
    if (room->has_own_block)
        block_free(items, room->capacity * item_size);
    *room = (VectorRoom){0};
}

void *vector_make_room(void *items, size_t count, VectorRoom *room, size_t item_size, Arena *arena)
{
    if (items != NULL && count < room->capacity)
        return items;
    size_t capacity = count < FIRST_CAPACITY ? FIRST_CAPACITY : count * 2;
    if (arena == NULL && capacity < FIRST_BLOCK_SIZE / item_size)
        capacity = FIRST_BLOCK_SIZE / item_size;
    void *larger =
        arena != NULL ? arena_alloc(arena, capacity, item_size) : block_alloc(capacity * item_size);
    if (items != NULL)
        memcpy(larger, items, count * item_size);
    vector_free_room(items, room, item_size);
    *room = (VectorRoom){.capacity = capacity, .has_own_block = arena == NULL};
    return larger;
}
