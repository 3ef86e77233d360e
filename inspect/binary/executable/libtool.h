/* The scripts that libtool leaves in place of programs that are not installed yet. */
#ifndef REPEAT_BINARY_EXECUTABLE_LIBTOOL_H
#define REPEAT_BINARY_EXECUTABLE_LIBTOOL_H

#include "preload/base/arena.h"

typedef struct Wrapper {
    const char *program;      /* NULL when the file is no such script. */
    const char *library_path; /* What it puts in front of LD_LIBRARY_PATH, or NULL. */
} Wrapper;

Wrapper libtool_read_wrapper(const char *path, Arena *arena);

#endif
