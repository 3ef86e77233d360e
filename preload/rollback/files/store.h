/*
 * The memory that holds the journal. All processes of a run share it, each at its own addresses, so records
 * refer to each other by offset. It is mapped piece by piece as it fills, and a piece never moves.
 */
#ifndef REPEAT_ROLLBACK_FILES_STORE_H
#define REPEAT_ROLLBACK_FILES_STORE_H

#include "preload/base/key.h"

/* The offset of a record; 0 for none. */
typedef uint32_t Ref;

/* Every record starts with one. An index is a trie of them, which grows by a single store to memory. */
typedef struct Node {
    Ref self;
    Ref children[4];
    Key key;
} Node;

enum { STORE_HEAD_SIZE = 60 * 1024 };

/* Each gives STORE_HEAD_SIZE bytes for the journal's own use, or NULL. This one replaces any earlier store.
 */
void *store_create(void);
/* For a program that a process of the run has started. `path` is the creator's store_path(). */
void *store_attach(const char *path);
/* Empty if other programs cannot attach. */
const char *store_path(void);
/* In a copy of the creator. */
void store_close_descriptor(void);

/*
 * Gives this thread the store, and holds back its signals and its cancellation. False if a process that is
 * stopped or stuck has it, or if it cannot be mapped. The death of a holder frees it.
 */
bool store_lock(void);
void store_unlock(void);
bool store_is_locked_by_caller(void);
bool store_last_holder_died(void);
/* Needs no lock. Changes with each lock and each unlock, and is even while nobody has the store. */
uint32_t store_turn(void);

/* Makes sure that the next `size` bytes of records can be added. */
bool store_reserve(size_t size);
/* A zeroed record, from room that was reserved. */
void *store_add(size_t size) __attribute__((returns_nonnull));
/* NULL for 0. */
void *store_at(Ref record);
/* Drops every record. */
void store_clear(void);

static inline Ref ref_of(const void *record)
{
    return record != NULL ? ((const Node *)record)->self : 0;
}

void *index_find(Ref root, Key key);
/* The key must be new to the index. */
void index_add(Ref *root, void *record, Key key);

#endif
