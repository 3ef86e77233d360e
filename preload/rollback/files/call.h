/* One call of a function of libc that the recorder has caught. */
#ifndef REPEAT_ROLLBACK_FILES_CALL_H
#define REPEAT_ROLLBACK_FILES_CALL_H

#include "preload/base/code.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

typedef enum CallKind {
    /* These only look. */
    CALL_STAT, /* `value` is where the result goes */
    CALL_STATX,
    CALL_ACCESS,
    CALL_SEEK,
    CALL_TELL,

    /* These may change a file, depending on their arguments. */
    CALL_OPEN,     /* `flags` are those of open() */
    CALL_OPEN_HOW, /* `flags` is the address of a struct open_how */
    CALL_WRITE,    /* `value` is the offset, if it has one */
    CALL_WRITE_VECTOR,
    CALL_COPY, /* `value` is the address of the offset, if it has one */
    CALL_MAP,
    CALL_CONTROL,
    CALL_IOCTL,
    CALL_BIND,
    CALL_WATCH,

    /* These can take changes out of the recorder's sight. */
    CALL_EXECUTE,
    CALL_PRCTL,
    CALL_SECCOMP,
    CALL_RING_SETUP,
    CALL_RING_ENTER,

    /* These always change something. */
    CALL_MAKE, /* a folder, a symbolic link or a special file */
    CALL_LINK,
    CALL_REMOVE,
    CALL_RENAME,
    CALL_RESIZE,   /* `value` is the size */
    CALL_ALLOCATE, /* `value` is the offset, which the length follows */
    CALL_MODE,     /* `value` is the mode */
    CALL_STATUS,   /* the owner or the times */
    CALL_ATTRIBUTES,
    CALL_MOUNT,
    CALL_UNFOLLOWED,

    /* System V objects. `value` is their ObjectKind, as a constant. */
    CALL_OBJECT_GET,
    CALL_OBJECT_USE,
    CALL_OBJECT_CONTROL, /* `flags` is the command */
    CALL_QUEUE_OPEN,     /* a POSIX message queue */
} CallKind;

/* Says which argument is what. They count from 1, and 0 means that the call has none. */
typedef struct CallShape {
    char name[20];
    int number; /* of the system call with the same arguments, or -1 */
    uint8_t kind;
    uint8_t folder; /* without a path, the descriptor of the file itself */
    uint8_t path;
    uint8_t flags;
    uint8_t value;
    uint8_t new_folder;
    uint8_t new_path;
    bool can_be_cancelled;
    int fixed_flags;
} CallShape;

typedef struct Call {
    const CallShape *shape;
    Code next;
    long arguments[7]; /* the first is 0, for what the call does not have */
    bool is_system_call;
    int error; /* errno, as the program is to see it */
    const void *caller;
} Call;

/* Makes the call. A function that returns an int leaves the upper half of the result unset. */
static inline long call_pass(Call *call)
{
    const long *given = call->arguments;
    errno = call->error;
    const long result =
        call->is_system_call
            ? ((long (*)(long, ...))call->next)(call->shape->number, given[1], given[2], given[3], given[4],
                                                given[5], given[6])
            : ((long (*)(long, ...))call->next)(given[1], given[2], given[3], given[4], given[5], given[6]);
    call->error = errno;
    return result;
}

static inline int call_folder(const Call *call)
{
    return call->shape->folder != 0 ? (int)call->arguments[call->shape->folder] : AT_FDCWD;
}

static inline const char *call_path(const Call *call)
{
    return (const char *)call->arguments[call->shape->path];
}

static inline int call_flags(const Call *call)
{
    return (int)call->arguments[call->shape->flags] | call->shape->fixed_flags;
}

static inline long call_value(const Call *call)
{
    return call->arguments[call->shape->value];
}

/* A test may pass a bad address on purpose, and must then get EFAULT. */
static inline bool address_is_readable(const void *address)
{
    return readlinkat(-1, address, (char[1]){0}, 1) >= 0 || errno != EFAULT;
}

#endif
