/*
 * The memory that an attempt adds to its process: mappings, and the heap above the first break.
 *
 * A page fault costs as much as clearing thirty pages. So what an attempt gives back is closed with
 * PROT_NONE, which a stray access cannot tell from a hole, and is cleared and opened when one asks again.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_NEW_MEMORY_H
#define REPEAT_ROLLBACK_IN_PLACE_NEW_MEMORY_H

#include "preload/rollback/in_place/direct_call.h"

#include <stddef.h>

enum { MOST_NEW_MAPPINGS = 256, MOST_SPARE_MAPPINGS = 32 };

typedef struct NewMapping {
    uintptr_t start;
    size_t size;
    bool is_plain; /* anonymous, private, writable and still as it was made */
} NewMapping;

typedef struct NewMemory {
    NewMapping mappings[MOST_NEW_MAPPINGS];
    size_t mapping_count;
    NewMapping spares[MOST_SPARE_MAPPINGS];
    size_t spare_count;
    size_t spare_size;
    uintptr_t first_break;
    uintptr_t shown_break;
    uintptr_t real_break;
} NewMemory;

void new_memory_init(NewMemory *memory);
/* These two carry the call out, or return false with nothing done. */
bool new_memory_move_break(NewMemory *memory, uintptr_t wanted, long *result);
/* For mmap, munmap, mremap, mprotect and madvise. */
bool new_memory_change_mappings(NewMemory *memory, const Call *call, long *result);
void new_memory_undo(NewMemory *memory);
/* Leaves only what the program knows of. */
void new_memory_drop_spares(NewMemory *memory);

#endif
