/* Finds the project's other files from the running executable, in a build folder or under any install prefix.
 */
#ifndef REPEAT_LIB_OWN_FILES_H
#define REPEAT_LIB_OWN_FILES_H

#include "preload/base/arena.h"
#include "preload/base/text.h"
#include "preload/contract/installation.h"

/* Each gives an absolute path without links, or NULL with the cause in `error`. */
const char *own_executable(Arena *arena, Text *error);
const char *own_library(Arena *arena, Text *error);
const char *own_inspector(Arena *arena, Text *error);

#endif
