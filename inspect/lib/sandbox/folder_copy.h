/* Without namespaces, a program can still have a working folder of its own to write in. */
#ifndef REPEAT_LIB_SANDBOX_FOLDER_COPY_H
#define REPEAT_LIB_SANDBOX_FOLDER_COPY_H

#include "preload/base/arena.h"

/*
 * Makes `root`/`folder`, and enters it. Small files are copied. Programs, large files, and all that is beyond
 * a few hundred entries or in the folders above, are links to the real ones. False, with errno set, on
 * failure.
 */
bool folder_copy_enter(Arena *arena, const char *root, const char *folder);

#endif
