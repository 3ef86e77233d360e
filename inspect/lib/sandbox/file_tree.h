/*
 * A root folder in which all files look as they are, and none can be changed for real.
 *
 * Each file system gets an overlay whose changes stay in memory. What cannot have one is read-only, so a gap
 * makes a test fail but never loses a file. A user namespace brings two limits. A folder with mounts under it
 * cannot be overlaid, so its entries are shown one by one. And an overlay cannot change anything under a
 * folder of another user, so the folders on the way to those that can be written are made beforehand.
 */
#ifndef REPEAT_LIB_SANDBOX_FILE_TREE_H
#define REPEAT_LIB_SANDBOX_FILE_TREE_H

#include "preload/contract/invocation.h"

typedef struct FileTree {
    Words writable_folders; /* need not be complete, as all under one of them is covered */
    Words hidden;
    Words made;
    Words shared;          /* those that are missing are passed over */
    uint64_t room;         /* in bytes of memory, for the changes */
    bool has_true_devices; /* see mount_overlay() */
    bool has_own_processes;
    bool is_privileged; /* set by file_tree_enter(), as mounts_are_privileged() tells */
} FileTree;

/* Searches the upper levels of the file systems, which takes some milliseconds. */
Words file_tree_find_writable_folders(Arena *arena);
/* Adds the working folder, and those that the arguments and variables name. */
void file_tree_add_named_folders(Arena *arena, Words *folders, const Invocation *invocation);

/* In a mount namespace of the caller's own. After a failure, `error` names the step. */
bool file_tree_enter(Arena *arena, FileTree *tree, Text *error);

#endif
