/* Finds what a path means to another process, with its working folder, root and descriptors. */
#ifndef REPEAT_ROLLBACK_FILES_RESOLVE_H
#define REPEAT_ROLLBACK_FILES_RESOLVE_H

#include <limits.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <sys/types.h>

/* Both descriptors are opened with O_PATH. */
typedef struct Target {
    int folder; /* -1 when the file has no name */
    int file;   /* -1 when nothing has the name */
    struct stat folder_status;
    struct stat status;
    char name[NAME_MAX + 1];
    bool is_indirect; /* reached through a link at the end, or through a descriptor in /proc */
} Target;

/*
 * `start` is the thread's descriptor or AT_FDCWD, and an empty path means that itself. False, with errno set,
 * when the path leads nowhere. Either way the target must be released.
 */
bool target_resolve(Target *target, pid_t thread, int start, const char *path, bool follows_link);
void target_release(Target *target);

/* A path that leads to exactly what one of our descriptors is open on, even if that is a symbolic link. */
typedef struct DescriptorPath {
    char text[32];
} DescriptorPath;

DescriptorPath descriptor_path(int descriptor);

#endif
