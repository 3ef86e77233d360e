/* Finds repeat-run and repeat-inspect from the library, in a build folder or under any install prefix. */
#ifndef REPEAT_CONTRACT_OWN_PROGRAMS_H
#define REPEAT_CONTRACT_OWN_PROGRAMS_H

#include "preload/base/arena.h"

/* `library` is the library's path without links. NULL when the program is in none of the usual places. */
const char *own_program(Arena *arena, const char *library, const char *name);

#endif
