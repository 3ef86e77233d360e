#include "preload/rollback/files/shortcut.h"

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/linux/call_filter.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

typedef struct Ticket {
    Announcement *announcement;
    uint64_t state;
} Ticket;

static Board *board;
static int (*original_open)(const char *path, int flags, ...);
static int (*original_unlink)(const char *path);

/* 0 without one. */
static Key permit_for(const char *path)
{
    const Key permit = permit_key(board, gettid(), path);
    const bool fits = strlen(path_base_name(path)) <= LONGEST_ANNOUNCED_NAME;
    return fits && board->permits[permit % PERMIT_COUNT] == permit ? permit : 0;
}

static _Atomic Key *mark_of(Key permit, const char *path, Key *mark)
{
    *mark = key_mix(permit, key_of(path));
    return &board->created[*mark % CREATED_COUNT];
}

/* False when the watcher has fallen behind. */
static bool announce(Ticket *ticket, Key permit, uint32_t event, const char *path)
{
    const uint64_t number = ++board->announced;
    Announcement *announcement = &board->announcements[number % ANNOUNCEMENT_COUNT];
    uint64_t unused = STAGE_FREE;
    if (!atomic_compare_exchange_strong(&announcement->state, &unused, STAGE_FILLING))
        return false;
    announcement->permit = permit;
    announcement->event = event;
    const char *name = path_base_name(path);
    memcpy(announcement->name, name, strlen(name) + 1);
    *ticket = (Ticket){announcement, number * STAGE_COUNT + STAGE_ANNOUNCED};
    announcement->state = ticket->state;
    return true;
}

/* The watcher may have taken the announcement already. */
static void conclude(Ticket ticket, bool is_done)
{
    const uint64_t state = is_done ? ticket.state - STAGE_ANNOUNCED + STAGE_DONE : STAGE_FREE;
    atomic_compare_exchange_strong(&ticket.announcement->state, &ticket.state, state);
}

/* This also shows that `path` can be read: a test may pass a bad address on purpose. */
static int look_up(const char *path)
{
    struct stat status;
    return fstatat(AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW) == 0 ? 0 : errno;
}

static int create_at_once(const char *path, int flags, mode_t mode)
{
    const bool is_plain = (flags & (O_CREAT | O_APPEND | O_PATH | O_DIRECTORY)) == O_CREAT &&
                          ((flags & O_ACCMODE) == O_WRONLY || (flags & O_ACCMODE) == O_RDWR);
    const Key permit = is_plain && look_up(path) == ENOENT ? permit_for(path) : 0;
    if (permit == 0)
        return -1;
    pthread_testcancel();
    Ticket ticket;
    if (!announce(&ticket, permit, IN_CREATE, path))
        return -1;
    const int file = (int)syscall(SYS_openat, UNFILTERED_AT_FDCWD, path, flags | O_EXCL, mode);
    conclude(ticket, file >= 0);
    Key mark = 0;
    _Atomic Key *created = mark_of(permit, path, &mark);
    if (file >= 0)
        *created = mark;
    return file;
}

static bool delete_at_once(const char *path)
{
    const Key permit = look_up(path) == 0 ? permit_for(path) : 0;
    if (permit == 0)
        return false;
    Key mark = 0;
    _Atomic Key *created = mark_of(permit, path, &mark);
    Ticket ticket;
    if (!atomic_compare_exchange_strong(created, &mark, 0) || !announce(&ticket, permit, IN_DELETE, path))
        return false;
    const bool is_done = syscall(SYS_unlinkat, UNFILTERED_AT_FDCWD, path, 0) == 0;
    conclude(ticket, is_done);
    return is_done;
}

/* After any failure the call is made again in the usual way, which sets errno. */
static int on_open(const char *path, int flags, mode_t mode)
{
    const int saved_errno = errno;
    const int file = create_at_once(path, flags, mode);
    errno = saved_errno;
    return file >= 0 ? file : original_open(path, flags, mode);
}

static int on_unlink(const char *path)
{
    const int saved_errno = errno;
    const bool is_done = delete_at_once(path);
    errno = saved_errno;
    return is_done ? 0 : original_unlink(path);
}

void shortcut_install(Board *shared)
{
    board = shared;
    const Hook hooks[] = {{"open", (Code)on_open, &original_open},
                          {"unlink", (Code)on_unlink, &original_unlink}};
    hooks_place(HOOK_FILES, hooks, COUNT_OF(hooks));
}
