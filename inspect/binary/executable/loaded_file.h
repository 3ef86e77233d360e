/* One of the files that the loader maps for a program. */
#ifndef REPEAT_BINARY_EXECUTABLE_LOADED_FILE_H
#define REPEAT_BINARY_EXECUTABLE_LOADED_FILE_H

#include "inspect/binary/elf/dynamic.h"

typedef struct LoadedFile {
    struct LoadedFile *next;            /* In the order in which the loader looks up symbols. */
    const struct LoadedFile *requester; /* NULL for the program. */
    const char *name;                   /* As the requester spells it. */
    ElfFile file;                       /* Not open when the library was not found. */
    Dynamic dynamic;
} LoadedFile;

#endif
