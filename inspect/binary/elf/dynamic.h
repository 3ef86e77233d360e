/* What a file asks of the dynamic loader. */
#ifndef REPEAT_BINARY_ELF_DYNAMIC_H
#define REPEAT_BINARY_ELF_DYNAMIC_H

#include "inspect/binary/elf/elf_file.h"
#include "preload/base/vector.h"

typedef struct Dynamic {
    Vector(const char *) needed;
    const char *rpath; /* NULL when a run path overrides it. */
    const char *runpath;
    bool is_executable; /* It is position-independent, and yet no shared object. */
} Dynamic;

/* Goes by the segments, as the loader does, so it needs no section headers. The strings belong to `file`. */
Dynamic dynamic_read(const ElfFile *file, Arena *arena);

#endif
