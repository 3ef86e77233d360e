/* What a file asks of the dynamic loader. */
#ifndef REPEAT_BINARY_ELF_DYNAMIC_H
#define REPEAT_BINARY_ELF_DYNAMIC_H

#include "inspect/binary/elf/elf_file.h"

typedef struct Dynamic {
    const char **needed;
    size_t needed_count;
    const char *rpath; /* NULL when a run path overrides it. */
    const char *runpath;
    bool is_executable; /* It is position-independent, and yet no shared object. */
} Dynamic;

/* Goes by the segments, as the loader does, so it needs no section headers. The strings belong to `file`. */
Dynamic dynamic_read(const ElfFile *file, Arena *arena);

#endif
