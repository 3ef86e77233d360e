#include "preload/rollback/files/calls.h"

#include "preload/linux/call_filter.h"
#include "preload/rollback/files/elders.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/permits.h"
#include "preload/rollback/files/recording.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

/* No page is smaller, so an aligned piece of this size can be read either whole or not at all. */
enum { PIECE_SIZE = 512 };

typedef struct Call {
    int listener;
    const struct seccomp_notif *notice;
    const FileCall *form;
    Caller caller;
} Call;

static const char *lasting_obstacle;

const char *calls_lasting_obstacle(void)
{
    return lasting_obstacle;
}

static uint64_t argument(const Call *call, uint8_t position)
{
    return position == 0 ? 0 : call->notice->data.args[position - 1];
}

static void fail_unless_killed(const Call *call, const char *what)
{
    const int cause = errno;
    if (ioctl(call->listener, SECCOMP_IOCTL_NOTIF_ID_VALID, &call->notice->id) == 0)
        journals_fail("%s of process %d cannot be read: %s", what, (int)call->caller.thread, strerror(cause));
}

static bool read_memory(const Call *call, uint64_t address, void *bytes, size_t size)
{
    const struct iovec local = {bytes, size};
    const struct iovec remote = {(void *)(uintptr_t)address, size};
    const ssize_t got = process_vm_readv(call->caller.thread, &local, 1, &remote, 1, 0);
    /* With a bad address, the call itself will fail. */
    if (got < 0 && errno != EFAULT)
        fail_unless_killed(call, "the calls");
    return got == (ssize_t)size;
}

static bool read_path(const Call *call, uint64_t address, char *path)
{
    path[0] = '\0';
    for (size_t filled = 0; address != 0;) {
        size_t size = PIECE_SIZE - (address + filled) % PIECE_SIZE;
        size = size < PATH_MAX - filled ? size : PATH_MAX - filled;
        if (size == 0 || !read_memory(call, address + filled, path + filled, size))
            return false;
        if (memchr(path + filled, '\0', size) != NULL)
            break;
        filled += size;
    }
    return true;
}

static bool resolve(const Call *call, Target *target, int start, const char *path, bool follows_link)
{
    if (target_resolve(target, call->caller.thread, start, path, follows_link))
        return true;
    /* For any other reason, the call itself will fail. */
    if (errno == EMFILE || errno == ENFILE || errno == ENOMEM)
        fail_unless_killed(call, "the paths");
    return false;
}

static int start_at(const Call *call, uint8_t position)
{
    return position == 0 ? AT_FDCWD : (int)argument(call, position);
}

static bool resolve_first(const Call *call, Target *target, bool follows_link)
{
    char path[PATH_MAX];
    return read_path(call, argument(call, call->form->path), path) &&
           resolve(call, target, start_at(call, call->form->folder), path, follows_link);
}

static bool resolve_second(const Call *call, Target *target)
{
    char path[PATH_MAX];
    return read_path(call, argument(call, call->form->new_path), path) &&
           resolve(call, target, start_at(call, call->form->new_folder), path, false);
}

static void take_open(const Call *call, Target *target, int flags)
{
    const bool may_change =
        (flags & (O_ACCMODE | O_CREAT | O_TRUNC)) != 0 && (flags & (O_PATH | O_DIRECTORY)) == 0;
    const bool follows_link = (flags & O_NOFOLLOW) == 0 && (flags & (O_CREAT | O_EXCL)) != (O_CREAT | O_EXCL);
    char path[PATH_MAX];
    const int start = start_at(call, call->form->folder);
    if (!may_change || !read_path(call, argument(call, call->form->path), path) ||
        !resolve(call, target, start, path, follows_link))
        return;
    record_open(call->caller, target, flags);
    const bool is_plain_creation = (flags & O_CREAT) != 0 && target->file < 0 && !target->is_indirect &&
                                   start == AT_FDCWD && strcmp(path_base_name(path), target->name) == 0;
    Inode *folder = is_plain_creation && !call->caller.is_elder ? inode_find(&target->folder_status) : NULL;
    if (folder != NULL && folder->watch >= 0)
        permits_grant(call->caller.thread, path, folder);
}

static void take_open_how(const Call *call, Target *target)
{
    struct open_how how;
    if (!read_memory(call, argument(call, call->form->flags), &how, sizeof how))
        return;
    if ((how.resolve & RESOLVE_IN_ROOT) == 0)
        take_open(call, target, (int)how.flags);
    else if ((how.flags & (O_ACCMODE | O_CREAT | O_TRUNC)) != 0)
        journals_fail("a file was opened with RESOLVE_IN_ROOT, which cannot be followed");
}

static void take_bind(const Call *call, Target *target)
{
    struct {
        struct sockaddr_un address;
        char terminator;
    } given = {0};
    const socklen_t length = (socklen_t)argument(call, call->form->flags);
    if (length <= sizeof given.address &&
        read_memory(call, argument(call, call->form->path), &given, length) &&
        given.address.sun_family == AF_UNIX && given.address.sun_path[0] != '\0' &&
        resolve(call, target, AT_FDCWD, given.address.sun_path, false))
        record_make(call->caller, target);
}

static void take(const Call *call, Target *first, Target *second)
{
    const int flags = (int)argument(call, call->form->flags);
    switch (call->form->kind) {
    case CALL_OPEN:
        take_open(call, first, flags);
        break;
    case CALL_OPEN_HOW:
        take_open_how(call, first);
        break;
    case CALL_CREAT:
        take_open(call, first, O_WRONLY | O_CREAT | O_TRUNC);
        break;
    case CALL_BIND:
        take_bind(call, first);
        break;
    case CALL_MAKE:
        if (resolve_first(call, first, false))
            record_make(call->caller, first);
        break;
    case CALL_LINK:
        if (resolve_first(call, first, (flags & AT_SYMLINK_FOLLOW) != 0) && resolve_second(call, second))
            record_link(call->caller, first, second);
        break;
    case CALL_REMOVE:
        if (resolve_first(call, first, false))
            record_remove(call->caller, first);
        if (first->file >= 0 && (S_ISDIR(first->status.st_mode) || S_ISLNK(first->status.st_mode)))
            permits_withdraw();
        break;
    case CALL_CHANGE_FOLDER:
        permits_withdraw();
        break;
    case CALL_RENAME:
        permits_withdraw();
        if (resolve_first(call, first, false) && resolve_second(call, second))
            record_rename(call->caller, first, second, (unsigned)flags);
        break;
    case CALL_RESIZE:
        if (resolve_first(call, first, true))
            record_resize(call->caller, first);
        break;
    case CALL_ATTRIBUTES:
    case CALL_ATTRIBUTES_OF_LINK:
        if (resolve_first(call, first,
                          call->form->kind == CALL_ATTRIBUTES && (flags & AT_SYMLINK_NOFOLLOW) == 0))
            record_attributes(call->caller, first);
        break;
    case CALL_IO_URING:
        lasting_obstacle = "the program uses io_uring, whose changes to files cannot be seen";
        journals_fail("%s", lasting_obstacle);
        break;
    case CALL_OPEN_BY_HANDLE:
        journals_fail("a file was opened with open_by_handle_at(), which cannot be followed");
        break;
    }
}

void call_record(int listener, const struct seccomp_notif *notice)
{
    const pid_t thread = (pid_t)notice->pid;
    const FileCall *form = call_filter_find(notice->data.arch, notice->data.nr);
    if (form == NULL) {
        /* A negative number is no call at all. */
        if (notice->data.nr >= 0)
            journals_fail("a 32-bit program was run, whose calls cannot be read");
        return;
    }
    outsiders_catch_up();
    outsiders_end_call(thread);
    if (!journal_is_recording(AT_PROGRAM) && !journal_is_recording(AT_UNIT) && form->kind != CALL_IO_URING)
        return;
    const Call call = {
        listener, notice, form, {thread, journal_is_recording(AT_UNIT) && elders_include(thread)}};
    Target first = {.folder = -1, .file = -1};
    Target second = {.folder = -1, .file = -1};
    take(&call, &first, &second);
    target_release(&first);
    target_release(&second);
}
