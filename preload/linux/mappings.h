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

/* False without /proc. */
bool mappings_each(void (*visit)(void *context, const Mapping *mapping), void *context);

#endif
