/*
 * Without privileges, an overlay cannot rename a folder that is older than itself, and parts hard links when
 * one is written. Neither holds for what was made in the overlay, so this makes old things anew.
 */
#ifndef REPEAT_LIB_SANDBOX_OLD_FILES_H
#define REPEAT_LIB_SANDBOX_OLD_FILES_H

#include "preload/base/arena.h"

/* In the sandbox. It does as much under `folder` as a few milliseconds allow. */
void old_files_renew(Arena *arena, const char *folder);
/*
 * For two folders of one file system, which are now in two overlays: replaces the empty `scratch` with a link
 * into the overlay of `folder`, so that files can be renamed and linked between them.
 */
void old_files_join_scratch(Arena *arena, const char *scratch, const char *folder);

#endif
