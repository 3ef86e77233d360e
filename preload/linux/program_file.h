/* The file that a command names: where it is, and whether the library can be loaded into it. */
#ifndef REPEAT_LINUX_PROGRAM_FILE_H
#define REPEAT_LINUX_PROGRAM_FILE_H

#include "preload/base/arena.h"

#include <stdbool.h>

/* 0 when `path` is a file that may be executed, or else an errno value. */
int program_file_check(const char *path);

/*
 * Looks `name` up as a shell does, in `folders` (a value of PATH, or NULL) unless it holds a slash. Gives 0
 * or an errno value. `*path` is the file that was found, also one that may not be executed, or else `name`.
 */
int program_file_find(Arena *arena, const char *folders, const char *name, const char **path);

/* Why the program cannot load the library, as in "is fully static"; NULL when it can. */
const char *program_file_obstacle(const char *path);

/* Whether the kernel can start it. A shell would read any other file as a script. */
bool program_file_has_format(const char *path);

#endif
