/* Covers folders with overlays whose changes stay in memory. Needs a mount namespace of the caller's own. */
#ifndef REPEAT_LINUX_FOLDER_VIEWS_H
#define REPEAT_LINUX_FOLDER_VIEWS_H

#include "preload/base/text.h"

#include <stdbool.h>

/*
 * Covers the working folder, /tmp, /var/tmp, $TMPDIR, /dev/shm and `temporary_folder`, which may be empty.
 * `is_privileged` is false inside a user namespace. After a failure, `error` names the step that failed.
 */
bool folder_views_mount(const char *temporary_folder, bool is_privileged, Text *error);

#endif
