/* Gives a process its own loopback network, IPC and throw-away views of folders, without privileges. */
#ifndef REPEAT_LINUX_NAMESPACES_H
#define REPEAT_LINUX_NAMESPACES_H

#include "preload/base/text.h"

#include <stdbool.h>

typedef struct NamespaceOptions {
    const char *const *shared_paths; /* stay the real thing; ends with NULL, or is NULL */
    bool shares_network;
    const char *temporary_folder; /* one more to get a view; may be NULL */
} NamespaceOptions;

/*
 * The working folder, /tmp, /var/tmp, $TMPDIR and /dev/shm still show what they held, but changes to them end
 * with the last process. The caller must have no threads. After a failure, `error` has the reason and the
 * fix, and the process is fit only to exit.
 */
bool namespaces_enter(const NamespaceOptions *options, Text *error);

#endif
