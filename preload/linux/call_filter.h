/* The seccomp filter that stops a process before each system call that could change a file. */
#ifndef REPEAT_LINUX_CALL_FILTER_H
#define REPEAT_LINUX_CALL_FILTER_H

#include "preload/base/text.h"

#include <stdbool.h>
#include <stdint.h>

typedef enum CallKind {
    CALL_OPEN,     /* `flags` are those of open() */
    CALL_OPEN_HOW, /* `flags` is the address of a struct open_how */
    CALL_CREAT,
    CALL_MAKE, /* a folder, a symbolic link or a special file */
    CALL_BIND, /* `path` is a socket address, and `flags` its length */
    CALL_LINK,
    CALL_REMOVE,
    CALL_RENAME,
    CALL_RESIZE,
    CALL_ATTRIBUTES,
    CALL_ATTRIBUTES_OF_LINK,
    CALL_CHANGE_FOLDER,
    CALL_IO_URING,
    CALL_OPEN_BY_HANDLE,
} CallKind;

/* Says which argument is what. They count from 1, and 0 means that the call has none. */
typedef struct FileCall {
    int number;
    CallKind kind;
    uint8_t folder; /* without a path, the descriptor of the file itself */
    uint8_t path;
    uint8_t flags;
    uint8_t new_folder;
    uint8_t new_path;
} FileCall;

/* AT_FDCWD for an openat() or unlinkat() that the filter lets pass. The kernel ignores the upper half. */
#define UNFILTERED_MARK UINT32_C(0x72657065)
#define UNFILTERED_AT_FDCWD ((uint64_t)UNFILTERED_MARK << 32 | (uint32_t)AT_FDCWD)

/* NULL for a call of another architecture. The filter stops all of those. */
const FileCall *call_filter_find(uint32_t architecture, int number);

/*
 * Filters this process and all that it starts, for good. Returns the descriptor on which their calls wait for
 * an answer, or -1 with the reason and the fix in `error`.
 */
int call_filter_install(Text *error);
/* Tries it in a child. */
bool call_filter_is_allowed(Text *error);

#endif
