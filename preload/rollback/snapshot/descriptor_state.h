/* What one open descriptor is, and whether its state can be put back or shown to be unchanged. */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_DESCRIPTOR_STATE_H
#define REPEAT_ROLLBACK_SNAPSHOT_DESCRIPTOR_STATE_H

#include "preload/base/files.h"
#include "preload/base/key.h"

typedef enum DescriptorKind {
    DESCRIPTOR_INHERITED, /* only its offset is the program's own */
    DESCRIPTOR_FILE,      /* a file, a folder, or a device without state */
    DESCRIPTOR_NAMELESS,  /* a file that has no name, so that its content is the program's own too */
    DESCRIPTOR_EVENTFD,
    DESCRIPTOR_OBJECT, /* a pipe, a socket, an epoll set and the like */
} DescriptorKind;

/* Why a copy of the process could not be given the descriptor as it is. */
typedef enum Tie {
    TIE_NONE,
    TIE_FILE_LOCK, /* a lock that copies share, which is in the way only of parallel attempts */
    TIE_PEER,      /* another process can send on it */
    TIE_RECORD_LOCK,
    TIE_SIGNALS, /* it sends them to this process */
    TIE_UNREAD,  /* it holds data or events, which can be read only once */
    TIE_UNKNOWN,
} Tie;

typedef struct DescriptorState {
    int descriptor;
    DescriptorKind kind;
    Tie tie;
    mode_t mode;
    FileIdentity identity;
    int status_flags;
    int descriptor_flags;
    off_t offset; /* -1 for a log, or what has none */
    off_t size;
    uint64_t counter; /* of an eventfd */
    Key fingerprint;  /* of all that cannot be put back */
} DescriptorState;

bool descriptor_state_read(int descriptor, DescriptorState *state);
/* Puts back the flags, offset and counter of a descriptor that is still the same. False if more has changed.
 */
bool descriptor_state_restore(const DescriptorState *state);
/* Such as "a pipe". */
const char *descriptor_noun(const DescriptorState *state);

#endif
