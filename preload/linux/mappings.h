/* The mappings of this process. */
#ifndef REPEAT_LINUX_MAPPINGS_H
#define REPEAT_LINUX_MAPPINGS_H

#include <stdbool.h>
#include <stdint.h>

typedef struct Mapping {
    uintptr_t start;
    uintptr_t end;
    bool is_readable;
    bool is_writable;
    bool is_shared;
    bool is_main_stack;
    bool has_no_file; /* shared memory that is anonymous, or whose file has no name */
} Mapping;

/* The bits of an entry of /proc/self/pagemap. */
#define ENTRY_PRESENT (UINT64_C(1) << 63)
#define ENTRY_SWAPPED (UINT64_C(1) << 62)
#define ENTRY_OF_FILE (UINT64_C(1) << 61)
#define ENTRY_GUARD (UINT64_C(1) << 58)
#define ENTRY_EXCLUSIVE (UINT64_C(1) << 56)

static inline bool page_is_own_and_resident(uint64_t entry)
{
    return (entry & (ENTRY_PRESENT | ENTRY_OF_FILE | ENTRY_EXCLUSIVE)) == (ENTRY_PRESENT | ENTRY_EXCLUSIVE);
}

/* False without /proc. */
bool mappings_each(void (*visit)(void *context, const Mapping *mapping), void *context);

#endif
