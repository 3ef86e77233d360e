#include "preload/rollback/files/resolve.h"

#include "preload/linux/handles.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

enum { MOST_LINKS = 40, ROOT_OF_PROC = 1 };

/* Goes through a path one name at a time, because /proc/self and absolute links would mislead the kernel. */
typedef struct Walk {
    pid_t thread;
    int folder;
    int links;
    char rest[2 * PATH_MAX];
} Walk;

DescriptorPath descriptor_path(int descriptor)
{
    DescriptorPath path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", descriptor);
    return path;
}

static void replace(int *descriptor, int replacement)
{
    const int cause = errno;
    if (*descriptor >= 0)
        close(*descriptor);
    *descriptor = replacement;
    errno = cause;
}

static int open_in_proc(pid_t thread, const char *entry)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)thread, entry);
    return open(path, O_PATH | O_CLOEXEC);
}

static int open_start(pid_t thread, int start, const char *path)
{
    if (path[0] == '/' || start == AT_FDCWD)
        return open_in_proc(thread, path[0] == '/' ? "root" : "cwd");
    char entry[32];
    snprintf(entry, sizeof entry, "fd/%d", start);
    return open_in_proc(thread, entry);
}

static bool is_same_file(const struct stat *first, const struct stat *second)
{
    return file_identity_equal(status_identity(first), status_identity(second));
}

/* Takes over `file`, and looks for the name under which it was opened. */
static bool resolve_open_file(Target *target, int file)
{
    replace(&target->file, file);
    if (file < 0 || fstat(file, &target->status) != 0)
        return false;
    char path[PATH_MAX];
    const ssize_t length = readlink(descriptor_path(file).text, path, sizeof path - 1);
    path[length > 0 ? length : 0] = '\0';
    char *slash = strrchr(path, '/');
    if (path[0] != '/' || slash[1] == '\0' || strlen(slash + 1) > NAME_MAX)
        return true;
    memcpy(target->name, slash + 1, strlen(slash + 1) + 1);
    slash[1] = '\0';
    target->folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    struct stat named;
    if (target->folder >= 0 && (fstat(target->folder, &target->folder_status) != 0 ||
                                fstatat(target->folder, target->name, &named, AT_SYMLINK_NOFOLLOW) != 0 ||
                                !is_same_file(&named, &target->status)))
        replace(&target->folder, -1);
    return true;
}

static bool look_up(Target *target, int folder)
{
    replace(&target->file, openat(folder, target->name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
    return target->file >= 0 ? fstat(target->file, &target->status) == 0 : errno == ENOENT;
}

static bool is_dots(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

/* Moves the first name of the rest to `name`. */
static bool take_name(Walk *walk, char *name)
{
    const char *start = walk->rest + strspn(walk->rest, "/");
    const size_t length = strcspn(start, "/");
    if (length > NAME_MAX) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(name, length > 0 ? start : ".", length > 0 ? length : 1);
    name[length > 0 ? length : 1] = '\0';
    start += length + strspn(start + length, "/");
    memmove(walk->rest, start, strlen(start) + 1);
    return true;
}

static bool is_at_root(const Walk *walk)
{
    int root = open_in_proc(walk->thread, "root");
    const bool is_same = file_identity_equal(file_identity(root), file_identity(walk->folder));
    replace(&root, -1);
    return is_same;
}

/* Links under /proc/PID lead straight to a file, whatever their text says. */
static bool is_magic_link(const Walk *walk)
{
    struct statfs system;
    return fstatfs(walk->folder, &system) == 0 && system.f_type == PROC_SUPER_MAGIC &&
           file_identity(walk->folder).inode != ROOT_OF_PROC;
}

static bool expand_link(Walk *walk, const Target *link)
{
    char text[PATH_MAX];
    struct statfs system;
    const bool is_self = (strcmp(link->name, "self") == 0 || strcmp(link->name, "thread-self") == 0) &&
                         fstatfs(walk->folder, &system) == 0 && system.f_type == PROC_SUPER_MAGIC;
    const ssize_t length = is_self ? snprintf(text, sizeof text, "%d", (int)walk->thread)
                                   : readlinkat(link->file, "", text, sizeof text);
    const size_t rest = strlen(walk->rest) + 1;
    if (length <= 0 || ++walk->links > MOST_LINKS || (size_t)length + 1 + rest > sizeof walk->rest) {
        errno = ELOOP;
        return false;
    }
    memmove(walk->rest + length + 1, walk->rest, rest);
    memcpy(walk->rest, text, (size_t)length);
    walk->rest[length] = '/';
    if (text[0] == '/')
        replace(&walk->folder, open_in_proc(walk->thread, "root"));
    return walk->folder >= 0;
}

static bool walk_to_end(Walk *walk, Target *target, bool follows_link)
{
    while (take_name(walk, target->name)) {
        if (strcmp(target->name, "..") == 0 && is_at_root(walk))
            target->name[1] = '\0';
        if (!look_up(target, walk->folder))
            return false;
        const bool is_last = walk->rest[0] == '\0';
        const bool follows =
            target->file >= 0 && S_ISLNK(target->status.st_mode) && (follows_link || !is_last);
        const bool is_magic = follows && is_magic_link(walk);
        target->is_indirect |= is_magic || (follows && is_last);
        if (follows && !is_magic) {
            if (!expand_link(walk, target))
                return false;
        } else if (is_last && !follows && !is_dots(target->name)) {
            target->folder = walk->folder;
            walk->folder = -1;
            return fstat(target->folder, &target->folder_status) == 0;
        } else {
            replace(&walk->folder, openat(walk->folder, target->name, O_PATH | O_CLOEXEC));
            if (walk->folder < 0)
                return false;
            if (is_last)
                return resolve_open_file(target, fcntl(walk->folder, F_DUPFD_CLOEXEC, 0));
        }
    }
    return false;
}

/* Leaves only the last name to walk, unless there is a link on the way. */
static void skip_plain_folders(Walk *walk)
{
    char *slash = strrchr(walk->rest, '/');
    if (slash == NULL || slash == walk->rest || slash[1] == '\0')
        return;
    const struct open_how how = {.flags = O_PATH | O_DIRECTORY | O_CLOEXEC,
                                 .resolve =
                                     RESOLVE_NO_SYMLINKS | (walk->rest[0] == '/' ? RESOLVE_IN_ROOT : 0)};
    *slash = '\0';
    const int folder = (int)syscall(SYS_openat2, walk->folder, walk->rest, &how, sizeof how);
    *slash = '/';
    if (folder < 0)
        return;
    replace(&walk->folder, folder);
    memmove(walk->rest, slash + 1, strlen(slash + 1) + 1);
}

bool target_resolve(Target *target, pid_t thread, int start, const char *path, bool follows_link)
{
    target->folder = target->file = -1;
    target->is_indirect = false;
    if (path[0] == '\0')
        return resolve_open_file(target, open_start(thread, start, path));
    Walk walk;
    walk.thread = thread;
    walk.links = 0;
    walk.folder = open_start(thread, start, path);
    if (walk.folder < 0)
        return false;
    snprintf(walk.rest, sizeof walk.rest, "%s", path);
    skip_plain_folders(&walk);
    const bool is_found = walk_to_end(&walk, target, follows_link);
    replace(&walk.folder, -1);
    return is_found;
}

void target_release(Target *target)
{
    replace(&target->folder, -1);
    replace(&target->file, -1);
}
