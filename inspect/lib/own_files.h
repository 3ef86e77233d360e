/* Finds the project's other files from the running executable, in a build folder or under any install prefix.
 */
#ifndef REPEAT_LIB_OWN_FILES_H
#define REPEAT_LIB_OWN_FILES_H

#include "preload/base/arena.h"
#include "preload/base/text.h"
#include "preload/contract/preload_list.h"

#include <stdbool.h>

/* Each gives an absolute path without links, or NULL with the cause in `error`. */
const char *own_executable(Arena *arena, Text *error);
const char *own_library(Arena *arena, Text *error);
const char *own_inspector(Arena *arena, Text *error);

/* The loader splits LD_PRELOAD at spaces and colons, expands `$` in it, and has no way to escape them. */
bool path_fits_preload(const char *path);

/* A new folder STEM-XXXXXX in TMPDIR, or else in /tmp, whose path fits. NULL, with errno set, on failure. */
const char *private_folder_create(Arena *arena, const char *stem);

/*
 * A value for LD_PRELOAD: what `existing` (which may be NULL) loads, then `library` in place of any other
 * copy of it. A path that does not fit is reached through a link made in `private_folder`, whose own path
 * must fit. NULL with the cause in `error`.
 */
const char *preload_list_with(Arena *arena, const char *existing, const char *library,
                              const char *private_folder, Text *error);

#endif
