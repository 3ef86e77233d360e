/* A program and every shared library that it loads when it starts. */
#ifndef REPEAT_EXECUTABLE_EXECUTABLE_H
#define REPEAT_EXECUTABLE_EXECUTABLE_H

#include "inspect/elf/dynamic.h"
#include "inspect/executable/libtool.h"

typedef struct Part {
    struct Part *next;            /* In the order in which the loader looks up symbols. */
    const struct Part *requester; /* NULL for the program. */
    const char *name;             /* As the requester spells it. */
    ElfFile file;                 /* Not open when the library was not found. */
    Dynamic dynamic;
} Part;

typedef struct Program {
    Arena arena;
    Wrapper wrapper;
    Part *first;
} Program;

/* Follows a libtool wrapper to the real program. Close the program after a failure too. */
bool program_open(Program *program, const char *path, Problem *problem);
/* Takes over an open file, and looks for none of its libraries. */
bool program_adopt(Program *program, ElfFile file, Problem *problem);
void program_close(Program *program);

#endif
