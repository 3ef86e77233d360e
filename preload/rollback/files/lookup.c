#include "preload/rollback/files/lookup.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

enum { MOST_LINKS = 40, CONFIGFS_MAGIC = 0x62656570, MQUEUE_MAGIC = 0x19800202 };

/* Writing to these is talking to the kernel, which no undo takes back. */
static bool is_interface(int descriptor)
{
    static const uint32_t types[] = {
        PROC_SUPER_MAGIC, SYSFS_MAGIC,      CGROUP_SUPER_MAGIC, CGROUP2_SUPER_MAGIC, DEBUGFS_MAGIC,
        TRACEFS_MAGIC,    SECURITYFS_MAGIC, SELINUX_MAGIC,      DEVPTS_SUPER_MAGIC,  BINFMTFS_MAGIC,
        BPF_FS_MAGIC,     CONFIGFS_MAGIC,   MQUEUE_MAGIC,       NSFS_MAGIC,          ANON_INODE_FS_MAGIC,
        PIPEFS_MAGIC,     SOCKFS_MAGIC};
    struct statfs system = {0};
    fstatfs(descriptor, &system);
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        if ((uint32_t)system.f_type == types[i])
            return true;
    }
    return false;
}

static bool is_located(const File *folder)
{
    return folder != NULL && S_ISDIR(folder->known.mode) &&
           (folder->is_root || (folder->name != 0 && folder->located_in == journal->unit));
}

/* Notes each name on the way from the root to an open file. NULL if its path does not lead to it. */
static File *locate(int descriptor, const struct stat *wanted)
{
    static char path[PATH_MAX];
    char link[48];
    snprintf(link, sizeof link, "/proc/thread-self/fd/%d", descriptor);
    const ssize_t length = readlink(link, path, sizeof path - 1);
    struct stat status;
    if (length <= 0 || path[0] != '/' || stat("/", &status) != 0)
        return NULL;
    path[length] = '\0';
    File *file = file_observe(&status);
    file->is_root = file->name == 0;
    char *part = path + 1;
    for (int depth = 0; *part != '\0'; depth++) {
        char *end = strchrnul(part, '/');
        const char separator = *end;
        *end = '\0';
        if (depth == DEEPEST_FOLDER || lstat(path, &status) != 0)
            return NULL;
        Name *name = name_get(file, part);
        file = file_observe(&status);
        name_observe(name, file);
        file->located_in = journal->unit;
        *end = separator;
        part = end + (separator != '\0');
    }
    return status.st_dev == wanted->st_dev && status.st_ino == wanted->st_ino ? file : NULL;
}

static Finding find_folder(int base, const char *path, const struct stat *status, File **folder)
{
    *folder = file_find((FileIdentity){status->st_dev, status->st_ino});
    if (is_located(*folder)) {
        file_observe(status);
        return FOUND;
    }
    const int descriptor = openat(base, path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return NOT_FOUND;
    const bool is_ordinary = !is_interface(descriptor);
    *folder = is_ordinary ? locate(descriptor, status) : NULL;
    close(descriptor);
    return !is_ordinary ? FOUND_NO_FILE : *folder != NULL ? FOUND : NOT_FOUND;
}

/* `path` has no slash at its end. */
static Finding find_name(int base, char *path, bool exists, Target *target)
{
    char *last = (char *)path_base_name(path);
    if (strlen(last) > NAME_MAX)
        return NOT_FOUND;
    const char first = *last;
    *last = '\0';
    const char *folder_path = last == path ? "." : path;
    File *folder = NULL;
    const Finding finding = fstatat(base, folder_path, &target->folder_status, 0) == 0
                                ? find_folder(base, folder_path, &target->folder_status, &folder)
                                : NOT_FOUND;
    *last = first;
    if (finding != FOUND)
        return finding;
    target->name = name_get(folder, last);
    target->file = exists ? file_observe(&target->status) : NULL;
    name_observe(target->name, target->file);
    return FOUND;
}

/* Replaces the last part of the path by the text of the link that it is. */
static bool follow(int base, char path[PATH_MAX])
{
    static char text[PATH_MAX];
    const ssize_t length = readlinkat(base, path, text, sizeof text);
    const size_t kept = text[0] == '/' ? 0 : (size_t)(path_base_name(path) - path);
    if (length <= 0 || kept + (size_t)length >= PATH_MAX)
        return false;
    *(char *)mempcpy(path + kept, text, (size_t)length) = '\0';
    return true;
}

static void drop_last_slashes(char *path)
{
    for (size_t length = strlen(path); length > 1 && path[length - 1] == '/';)
        path[--length] = '\0';
}

static bool is_no_file(const struct stat *status)
{
    return status->st_nlink == 0 || journal_is_output(status);
}

Finding lookup_path(int folder, const char *path, bool follows_link, Target *target)
{
    static char copy[PATH_MAX];
    *target = (Target){0};
    struct stat *status = &target->status;
    /* This also shows that the path can be read: a test may pass a bad address on purpose. */
    bool exists = fstatat(folder, path, status, AT_SYMLINK_NOFOLLOW) == 0;
    if ((!exists && errno != ENOENT) || path[0] == '\0')
        return NOT_FOUND;
    const bool has_last_slash = path[strlen(path) - 1] == '/';
    drop_last_slashes(memcpy(copy, path, strlen(path) + 1));
    if (has_last_slash) {
        exists = fstatat(folder, copy, status, AT_SYMLINK_NOFOLLOW) == 0;
        follows_link = true;
    }
    if (exists && follows_link && S_ISLNK(status->st_mode)) {
        struct stat end;
        const bool has_end = fstatat(folder, copy, &end, 0) == 0;
        for (int links = 0; exists && S_ISLNK(status->st_mode); links++) {
            if (links == MOST_LINKS || !follow(folder, copy))
                return NOT_FOUND;
            drop_last_slashes(copy);
            exists = fstatat(folder, copy, status, AT_SYMLINK_NOFOLLOW) == 0;
        }
        /* A link in /proc can lead to a pipe or to a deleted file, and its text is then no path. */
        if (has_end && !exists)
            return S_ISREG(end.st_mode) && !is_no_file(&end) ? NOT_FOUND : FOUND_NO_FILE;
    }
    if (!exists && errno != ENOENT)
        return NOT_FOUND;
    if (exists && journal_is_output(status))
        return FOUND_NO_FILE;
    const char *last = path_base_name(copy);
    if (strcmp(last, ".") == 0 || strcmp(last, "..") == 0 || last[0] == '\0')
        return exists ? find_folder(folder, copy, status, &target->file) : NOT_FOUND;
    return find_name(folder, copy, exists, target);
}

Finding lookup_descriptor(int descriptor, const struct stat *status, Target *target)
{
    *target = (Target){.status = *status};
    if (is_no_file(status))
        return FOUND_NO_FILE;
    const File *known = file_find((FileIdentity){status->st_dev, status->st_ino});
    if (known != NULL && (known->name != 0 || !S_ISDIR(status->st_mode))) {
        target->file = file_observe(status);
        return FOUND;
    }
    if (is_interface(descriptor))
        return FOUND_NO_FILE;
    target->file = locate(descriptor, status);
    return target->file != NULL ? FOUND : NOT_FOUND;
}
