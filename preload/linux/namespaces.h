/* Gives a process its own mounts, IPC and loopback network, also without privileges. */
#ifndef REPEAT_LINUX_NAMESPACES_H
#define REPEAT_LINUX_NAMESPACES_H

#include "preload/base/text.h"

#include <linux/capability.h>
#include <stdbool.h>

typedef struct Namespaces {
    bool is_privileged; /* so that no user namespace was needed */
    struct __user_cap_header_struct header;
    struct __user_cap_data_struct capabilities[_LINUX_CAPABILITY_U32S_3]; /* from before */
} Namespaces;

/*
 * `kinds` are CLONE_NEW flags besides those for mounts and IPC. The caller must have no threads, and may
 * mount things until namespaces_finish(). After a failure of either, `error` has the reason and the fix, and
 * the process is fit only to exit.
 */
bool namespaces_enter(Namespaces *namespaces, int kinds, Text *error);
/* Enters `working_folder` anew, and gives up the capabilities that came with a user namespace. */
bool namespaces_finish(Namespaces *namespaces, const char *working_folder, Text *error);

#endif
