/* Paths of files that other files refer to. */
#ifndef REPEAT_LIB_PATHS_H
#define REPEAT_LIB_PATHS_H

#include "preload/base/arena.h"

const char *path_printf(Arena *arena, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* `name` itself when it is absolute or `folder` is NULL. */
const char *path_join(Arena *arena, const char *folder, const char *name);
/* Absolute and with links resolved, if the file exists. */
const char *path_real(Arena *arena, const char *path);
const char *path_folder(Arena *arena, const char *path);
/* Without "." and doubled slashes, and with ".." resolved by the text alone. */
const char *path_tidy(Arena *arena, const char *path);

#endif
