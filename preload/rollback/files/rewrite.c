#include "preload/rollback/files/rewrite.h"

#include "preload/linux/process.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/resolve.h"
#include "preload/rollback/files/survey.h"
#include "preload/rollback/files/users.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define REWRITER_NAME "librepeat-undo"

TemporaryName temporary_name(void)
{
    TemporaryName name;
    snprintf(name.text, sizeof name.text, ".librepeat-%016" PRIx64, random_seed());
    return name;
}

static bool close_with(int descriptor, bool result)
{
    const int cause = errno;
    close(descriptor);
    errno = cause;
    return result;
}

static bool unlink_with(int folder, const char *name, bool result)
{
    const int cause = errno;
    unlinkat(folder, name, 0);
    errno = cause;
    return result;
}

bool file_restore_times(const Saved *saved, int file)
{
    const struct timespec times[] = {saved->status.st_atim, saved->status.st_mtim};
    return utimensat(AT_FDCWD, descriptor_path(file).text, times, 0) == 0;
}

bool file_restore_attributes(const Saved *saved, int file)
{
    const struct stat *old = &saved->status;
    const DescriptorPath path = descriptor_path(file);
    struct stat status;
    if (fstat(file, &status) != 0)
        return false;
    /* Only the owner can have changed them, or can change them back. */
    if (geteuid() != 0 && status.st_uid != geteuid())
        return true;
    /* Without privileges, a file of someone else's that is made again stays ours. */
    if ((status.st_uid != old->st_uid || status.st_gid != old->st_gid) &&
        fchownat(file, "", old->st_uid, old->st_gid, AT_EMPTY_PATH) != 0 && errno != EPERM && errno != EINVAL)
        return false;
    attributes_restore(saved, file);
    return (S_ISLNK(old->st_mode) || chmod(path.text, old->st_mode & ALLPERMS) == 0) &&
           file_restore_times(saved, file);
}

static bool link_as(int file, int folder, const char *name)
{
    return linkat(AT_FDCWD, descriptor_path(file).text, folder, name, AT_SYMLINK_FOLLOW) == 0;
}

/* Where the file system allows it, the copy gets its name only once it is whole. */
static bool make_copy(const Saved *saved, int folder, const char *name)
{
    int copy = openat(folder, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, S_IRUSR | S_IWUSR);
    const bool is_named = copy < 0;
    if (is_named)
        copy = openat(folder, name, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (copy < 0)
        return false;
    const bool is_made = write_unnoticed(copy, saved->content.start, saved->content.length) &&
                         file_restore_attributes(saved, copy) && (is_named || link_as(copy, folder, name));
    return close_with(copy, is_made) || unlink_with(folder, name, false);
}

static bool make_beside(const Saved *saved, int folder, const char *name)
{
    if (S_ISREG(saved->status.st_mode))
        return make_copy(saved, folder, name);
    if (S_ISLNK(saved->status.st_mode))
        return symlinkat(saved->content.start, folder, name) == 0;
    return mknodat(folder, name, saved->status.st_mode, saved->status.st_rdev) == 0;
}

static bool move_over(const Name *name, const char *temporary)
{
    const int folder = name->folder->descriptor;
    return renameat(folder, temporary, folder, name->text) == 0 || unlink_with(folder, temporary, false);
}

bool file_make_again(Saved *saved, const Name *name)
{
    const int folder = name->folder->descriptor;
    const bool is_folder = S_ISDIR(saved->status.st_mode);
    const TemporaryName temporary = temporary_name();
    if (is_folder ? mkdirat(folder, name->text, S_IRWXU) != 0
                  : !make_beside(saved, folder, temporary.text) || !move_over(name, temporary.text))
        return false;
    const int file =
        openat(folder, name->text, O_PATH | O_NOFOLLOW | O_CLOEXEC | (is_folder ? O_DIRECTORY : 0));
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0)
        return file >= 0 && close_with(file, false);
    inode_revive(saved->inode, &status);
    saved->is_made_again = true;
    saved->is_lost = saved->needs_contents = false;
    const bool has_names = is_folder && saved->inode->path != NULL;
    return close_with(file,
                      !has_names || (inode_hold(saved->inode, file) && outsiders_watch_folder(saved->inode)));
}

bool file_link_again(const Saved *saved, const Name *name)
{
    const int file = saved_open(saved);
    const TemporaryName temporary = temporary_name();
    return file >= 0 && close_with(file, link_as(file, name->folder->descriptor, temporary.text) &&
                                             move_over(name, temporary.text));
}

/* The space is claimed first, so that a full disk stops it before a byte has changed. */
static bool overwrite(const Saved *saved, int opened)
{
    const off_t length = (off_t)saved->content.length;
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < saved->content.length) {
        errno = EFBIG;
        return false;
    }
    if (length > 0 && fallocate(opened, FALLOC_FL_KEEP_SIZE, 0, length) != 0 && errno != EOPNOTSUPP)
        return false;
    return write_unnoticed(opened, saved->content.start, saved->content.length) &&
           ftruncate(opened, length) == 0;
}

/* A whole copy has the name meanwhile, if the file system can exchange two names. */
static bool overwrite_unseen(const Saved *saved, int opened)
{
    if (saved->place == NULL)
        return overwrite(saved, opened);
    const int folder = saved->place->name->folder->descriptor;
    const char *name = saved->place->name->text;
    const TemporaryName aside = temporary_name();
    if (!make_copy(saved, folder, aside.text))
        return errno != ENOSPC && errno != EDQUOT && overwrite(saved, opened);
    if (renameat2(folder, aside.text, folder, name, RENAME_EXCHANGE) != 0)
        return unlink_with(folder, aside.text, true) && overwrite(saved, opened);
    /* After a failure the copy keeps the name. */
    const bool is_done =
        overwrite(saved, opened) && renameat2(folder, aside.text, folder, name, RENAME_EXCHANGE) == 0;
    return unlink_with(folder, aside.text, is_done);
}

/* The file's other names see every step, so it is done in a session of its own, which a kill of the run
 * spares. */
static bool overwrite_to_the_end(const Saved *saved, int opened)
{
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t supervisor = getpid();
    const pid_t writer = process_copy(0);
    if (writer == 0) {
        setsid();
        prctl(PR_SET_NAME, REWRITER_NAME, 0, 0, 0);
        /* Otherwise the guard may have looked for that name already. */
        if (getppid() != supervisor)
            _exit(EINTR);
        _exit(overwrite_unseen(saved, opened) ? 0 : errno);
    }
    const int status = writer > 0 ? process_wait(writer, 0) : -1;
    signal_block_end(&block);
    if (writer < 0)
        return overwrite_unseen(saved, opened);
    errno = WIFEXITED(status) ? WEXITSTATUS(status) : EINTR;
    return status == 0;
}

void rewriter_await(void)
{
    /* On the stack, since the guard must go on to clean up even when no memory is left. */
    char children[16 * 1024] = "";
    read_small_file("/proc/thread-self/children", children, sizeof children);
    char *rest = children;
    for (pid_t child = 0; (child = (pid_t)strtol(rest, &rest, 10)) > 0;) {
        char path[32];
        char name[32];
        snprintf(path, sizeof path, "/proc/%d/comm", (int)child);
        if (read_small_file(path, name, sizeof name) && strcmp(name, REWRITER_NAME "\n") == 0)
            process_wait(child, 0);
    }
}

bool file_restore_contents(Saved *saved)
{
    const int file = saved_open(saved);
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0)
        return file >= 0 && close_with(file, false);
    /* Nobody can tell a copy from a file that has one name and is not open. */
    if (saved->place != NULL && status.st_nlink == 1 && !saved->is_held && file_is_unused(file)) {
        const bool is_replaced = file_make_again(saved, saved->place->name);
        saved->place->identity = saved->inode->identity;
        if (is_replaced || errno == ENOSPC || errno == EDQUOT)
            return close_with(file, is_replaced);
    }
    const int opened = file_reopen(file, O_WRONLY);
    return close_with(file, opened >= 0 && close_with(opened, overwrite_to_the_end(saved, opened)));
}
