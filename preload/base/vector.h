/*
 * A growing array of one type, off the program's heap. A zeroed vector is empty and ready.
 *
 *     typedef Vector(Place) Places;
 *     Places places = {0};
 *     vector_add(&places, (Place){.line = 3});
 *     VECTOR_EACH (place, &places)
 *         print(place->line);
 *     vector_release(&places);
 *
 * `items` and `count` are for all to read, and `count` may be lowered. Adding may move the items. The macros
 * evaluate the vector more than once, and every other argument once.
 */
#ifndef REPEAT_BASE_VECTOR_H
#define REPEAT_BASE_VECTOR_H

#include "preload/base/arena.h"

typedef struct VectorRoom {
    size_t capacity;
    bool has_own_block;
} VectorRoom;

#define Vector(type)             \
    struct {                     \
        __typeof__(type) *items; \
        size_t count;            \
        VectorRoom room;         \
    }

/* Appends a copy of the item and returns its address. The vector holds memory until it is released. */
#define vector_add(vector, ...) vector_add_in(NULL, vector, __VA_ARGS__)

/* The same with memory from an arena, which needs no release. It suits small vectors, and many of them. */
#define vector_add_in(arena, vector, ...)                                                     \
    ({                                                                                        \
        __typeof__(*(vector)->items) added_item = __VA_ARGS__;                                \
        (vector)->items = vector_make_room((vector)->items, (vector)->count, &(vector)->room, \
                                           sizeof(__typeof__(added_item)), arena);            \
        (vector)->items[(vector)->count] = added_item;                                        \
        &(vector)->items[(vector)->count++];                                                  \
    })

/* Leaves it empty and ready. Items in an arena stay there. */
#define vector_release(vector)                                                                 \
    (vector_free_room((vector)->items, &(vector)->room, sizeof(__typeof__(*(vector)->items))), \
     (vector)->items = NULL, (void)((vector)->count = 0))

/* `item` points at each item in turn. The loop must not add to the vector. */
#define VECTOR_EACH(item, vector)                                \
    for (__typeof__(*(vector)->items) *(item) = (vector)->items; \
         (item) != NULL && (item) < (vector)->items + (vector)->count; (item)++)

#define COUNT_OF(array) (sizeof(array) / sizeof(__typeof__((array)[0])))

/* For the macros alone. */
void *vector_make_room(void *items, size_t count, VectorRoom *room, size_t item_size, Arena *arena)
    __attribute__((returns_nonnull));
void vector_free_room(void *items, VectorRoom *room, size_t item_size);

#endif
