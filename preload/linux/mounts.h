/* Lists mounts, and makes overlays and bind mounts. Making them takes a mount namespace of the caller's own.
 */
#ifndef REPEAT_LINUX_MOUNTS_H
#define REPEAT_LINUX_MOUNTS_H

#include <stdbool.h>

/* Where the overlays' upper layers are while they are set up. It always exists, and holds nobody's files. */
#define MOUNTS_SCRATCH "/proc/sys"

/* Both are absolute and tidy. A folder is not below itself. */
bool path_is_below(const char *path, const char *folder);

/* The strings last until `visit` returns. */
void mounts_each(void (*visit)(void *context, const char *path, const char *type), void *context);

/* Once MOUNTS_SCRATCH is mounted. False in any user namespace, where inherited mounts cannot be uncovered. */
bool mounts_are_privileged(void);
/*
 * Shows the open folder `lower` at `target`, with all changes going to the folder `upper`. Files report
 * another device than their folders unless `has_one_device`, which costs a line in the kernel's log.
 */
bool mount_overlay(int lower, const char *upper, const char *target, bool has_one_device);
/* Shows what `source` is open on at `target`, with all that is mounted under it. */
bool mount_bind(int source, const char *target);

#endif
