/*
 * A hash table from keys to pointers of one type, off the program's heap. A zeroed table is empty and ready.
 *
 *     static Table(TestRecord) tests;
 *     table_get(&tests, key_of(id), &arena)->failures++;
 *
 * Entries never move. For most uses the 64-bit key is the entry's identity. Where names come from outside and
 * a collision must do no harm, use table_add() and table_find_match(), which let entries share a key.
 */
#ifndef REPEAT_BASE_TABLE_H
#define REPEAT_BASE_TABLE_H

#include "preload/base/arena.h"
#include "preload/base/key.h"

typedef struct TableSlots {
    struct TableSlot *slots;
    size_t capacity;
    size_t count;
    bool is_in_arena;
} TableSlots;

/* `entry_type` is never read: it only carries the type. */
#define Table(type)                   \
    union {                           \
        TableSlots all;               \
        __typeof__(type) *entry_type; \
    }

typedef bool (*TableMatch)(const void *entry, const void *wanted);

/* The entry, or NULL. */
#define table_find(table, key) table_find_match(table, key, NULL, NULL)
/* The entry under the key for which `matches` holds, or NULL. */
#define table_find_match(table, key, matches, wanted) \
    ((__typeof__((table)->entry_type))table_slots_find(&(table)->all, key, matches, wanted))
/* Finds the entry, or adds a zeroed one from `arena`. Never NULL. */
#define table_get(table, key, arena)                                             \
    ((__typeof__((table)->entry_type))table_slots_get(&(table)->all, key, arena, \
                                                      sizeof(__typeof__(*(table)->entry_type))))
/* Adds an entry that the caller owns, without looking for an earlier one. It must not be NULL. */
#define table_add(table, key, entry) \
    table_slots_add(&(table)->all, key, (__typeof__((table)->entry_type)){entry})
/* Gives an empty table room for `count` entries from an arena. If it gets no more, it needs no release. */
#define table_reserve_in(arena, table, count) table_slots_reserve(&(table)->all, arena, count)
#define table_count(table) ((table)->all.count)
/* Leaves it empty and ready. The entries stay where they are. */
#define table_release(table) table_slots_release(&(table)->all)

/* `entry` points at each entry in turn, in no order. The loop must not add to the table. */
#define TABLE_EACH(entry, table)                                                  \
    for (size_t entry##_at = 0, entry##_once = 1; entry##_once; entry##_once = 0) \
        for (__typeof__((table)->entry_type)(entry);                              \
             ((entry) = table_slots_next(&(table)->all, &entry##_at));)

/* For the macros alone. */
void *table_slots_find(const TableSlots *table, Key key, TableMatch matches, const void *wanted);
void *table_slots_get(TableSlots *table, Key key, Arena *arena, size_t size) __attribute__((returns_nonnull));
void table_slots_add(TableSlots *table, Key key, const void *entry);
void table_slots_reserve(TableSlots *table, Arena *arena, size_t count);
void *table_slots_next(const TableSlots *table, size_t *position);
void table_slots_release(TableSlots *table);

#endif
