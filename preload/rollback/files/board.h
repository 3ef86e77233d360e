/*
 * A shortcut past the filter, for creating a file and for deleting one that was created so. Neither has an
 * old state to save, and stopping for the watcher takes longer than the call itself.
 *
 * After a thread has created one file in a folder the slow way, the watcher knows that folder and posts a
 * permit. The thread may then announce further calls on this board in shared memory, and make them at once.
 * inotify reports each, and the announcement shows whose it was. Whatever could change the meaning of a path
 * withdraws all permits. A call that was made and never reported means that the journal is incomplete.
 */
#ifndef REPEAT_ROLLBACK_FILES_BOARD_H
#define REPEAT_ROLLBACK_FILES_BOARD_H

#include "preload/base/key.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/types.h>

enum { PERMIT_COUNT = 64, ANNOUNCEMENT_COUNT = 512, CREATED_COUNT = 16384, LONGEST_ANNOUNCED_NAME = 107 };

/* The low bits of an announcement's `state`; the rest tell one use of it from the next. */
typedef enum Stage { STAGE_FREE, STAGE_FILLING, STAGE_ANNOUNCED, STAGE_DONE, STAGE_COUNT } Stage;

typedef struct Announcement {
    _Atomic uint64_t state;
    Key permit;
    uint32_t event; /* IN_CREATE or IN_DELETE */
    char name[LONGEST_ANNOUNCED_NAME + 1];
} Announcement;

typedef struct Board {
    _Atomic uint64_t generation; /* changes when the permits are withdrawn */
    _Atomic uint64_t announced;
    _Atomic Key permits[PERMIT_COUNT];
    Announcement announcements[ANNOUNCEMENT_COUNT];
    _Atomic Key created[CREATED_COUNT]; /* of a permit and a name */
} Board;

/* For `thread` and the folder in which `path` ends. Its place is `permits[key % PERMIT_COUNT]`. */
static inline Key permit_key(const Board *board, pid_t thread, const char *path)
{
    const char *slash = strrchr(path, '/');
    const Key folder = key_of_bytes(path, slash != NULL ? (size_t)(slash + 1 - path) : 0);
    return key_mix(key_mix(folder, (uint64_t)thread), board->generation);
}

#endif
