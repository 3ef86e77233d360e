/* What a process holds on files and folders: descriptors, shared mappings and its working folder. */
#ifndef REPEAT_LINUX_HANDLES_H
#define REPEAT_LINUX_HANDLES_H

#include "preload/base/files.h"
#include "preload/base/vector.h"

#include <stdint.h>
#include <sys/stat.h>

typedef enum HandleKind { HANDLE_DESCRIPTOR, HANDLE_MAPPING, HANDLE_WORKING_FOLDER } HandleKind;

typedef struct Handle {
    HandleKind kind;
    int descriptor;
    int flags; /* as for open() */
    int protection;
    uintptr_t address;
    size_t length;
    uint64_t mapped_inode;
    off_t offset;
    const char *path;   /* NULL when the file has lost its name */
    struct stat status; /* zeroed for a mapping without a path */
} Handle;

/* A zeroed Handles is empty and ready. */
typedef struct Handles {
    Vector(Handle) all;
    Arena arena;
} Handles;

/* Replaces the list. `process` is 0 for the caller. False when /proc does not show them. */
bool handles_list(Handles *handles, pid_t process);
void handles_release(Handles *handles);

bool handle_can_write(const Handle *handle);
/* Whether it leads to the same file as the process's stdout or stderr, or appends to a log. */
bool handle_is_output(const Handles *handles, const Handle *handle);
/* Points one of the caller's handles at whatever has its path now. False, with errno set, on failure. */
bool handle_reopen(const Handle *handle);

FileIdentity status_identity(const struct stat *status);

#endif
