/* A program and every shared library that it loads when it starts. */
#ifndef REPEAT_BINARY_EXECUTABLE_EXECUTABLE_H
#define REPEAT_BINARY_EXECUTABLE_EXECUTABLE_H

#include "inspect/binary/elf/dynamic.h"
#include "inspect/binary/executable/libtool.h"

typedef struct LoadedFile {
    struct LoadedFile *next;            /* In the order in which the loader looks up symbols. */
    const struct LoadedFile *requester; /* NULL for the program. */
    const char *name;                   /* As the requester spells it. */
    ElfFile file;                       /* Not open when the library was not found. */
    Dynamic dynamic;
} LoadedFile;

typedef struct Executable {
    Arena arena;
    Wrapper wrapper;
    LoadedFile *first;
} Executable;

/* Follows a libtool wrapper to the real program. Close the program after a failure too. */
bool executable_open(Executable *program, const char *path, Problem *problem);
/* Takes over an open file, and looks for none of its libraries. */
bool executable_adopt(Executable *program, ElfFile file, Problem *problem);
void executable_close(Executable *program);

#endif
