/* How our parts find each other. */
#ifndef REPEAT_CONTRACT_INSTALLATION_H
#define REPEAT_CONTRACT_INSTALLATION_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

#include <stdbool.h>
#include <sys/types.h>

/* Finds repeat-run and repeat-inspect from the library, in a build folder or under any install prefix. */

/* `library` is the library's path without links. NULL when the program is in none of the usual places. */
const char *own_program(Arena *arena, const char *library, const char *name);

/* The value of LD_PRELOAD. */

#define OWN_LIBRARY_NAME "librepeat.so"

/* Adds each entry of `list`, which may be NULL, and a colon; but no copy of our library. True if it had one.
 */
bool preload_list_add_others(Text *others, const char *list);
/* Whether the process was started with the library; `in_doubt` if that cannot be seen. */
bool process_preloads_library(pid_t process, bool in_doubt);

#endif
