#include "preload/rollback/files/contents.h"

#include "preload/base/clock.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/resolve.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Two changes this close together may get the same time stamp. */
#define COARSEST_STAMP (20 * MILLISECOND)

enum { MEBIBYTE = 1024 * 1024, CHUNK_SIZE = 64 * 1024 };

int file_reopen(int file, int flags)
{
    const DescriptorPath path = descriptor_path(file);
    flags |= O_CLOEXEC | O_NONBLOCK;
    int opened = open(path.text, flags | O_NOATIME);
    if (opened < 0 && errno == EPERM)
        return open(path.text, flags);
    struct stat status;
    if (opened >= 0 || errno != EACCES || fstat(file, &status) != 0 || status.st_uid != geteuid())
        return opened;
    outsiders_mute(true);
    if (chmod(path.text, (status.st_mode & ALLPERMS) | S_IRUSR | S_IWUSR) == 0) {
        opened = open(path.text, flags | O_NOATIME);
        chmod(path.text, status.st_mode & ALLPERMS);
    }
    outsiders_mute(false);
    if (opened < 0)
        errno = EACCES;
    return opened;
}

static void give_up(Journal *journal, Saved *saved, int file, const char *reason)
{
    saved->why_unsaved = arena_string(&journal->arena, reason);
    struct statfs system;
    const Nanoseconds modified = saved->status.st_mtim.tv_sec * SECOND + saved->status.st_mtim.tv_nsec;
    /* tmpfs does not stamp what is written through a mapping. */
    saved->hides_changes |= fstatfs(file, &system) != 0 || system.f_type == TMPFS_MAGIC ||
                            clock_wall() - modified < COARSEST_STAMP;
}

/* An arena ends the process when memory runs out. */
static bool has_room_for(size_t size)
{
    if (size < MEBIBYTE)
        return true;
    void *pages = mmap(NULL, size + MEBIBYTE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return pages != MAP_FAILED && munmap(pages, size + MEBIBYTE) == 0;
}

static bool read_all(int file, char *bytes, size_t *length)
{
    const int opened = file_reopen(file, O_RDONLY);
    if (opened < 0)
        return false;
    size_t filled = 0;
    ssize_t got = 1;
    while (filled < *length && (got = read(opened, bytes + filled, *length - filled)) > 0)
        filled += (size_t)got;
    const int cause = errno;
    close(opened);
    errno = cause;
    *length = filled;
    return got >= 0;
}

static void save_regular(Journal *journal, Saved *saved, int file)
{
    /* The size at the savepoint, which leaves out what has been appended since. */
    size_t length = (size_t)saved->status.st_size;
    char reason[128];
    if (length > (size_t)MOST_SAVED_MEBIBYTES * MEBIBYTE - journal->saved_bytes) {
        snprintf(reason, sizeof reason, "it is past the limit of %d MiB on what is saved",
                 MOST_SAVED_MEBIBYTES);
        give_up(journal, saved, file, reason);
        return;
    }
    char *bytes = has_room_for(length) ? arena_alloc(&journal->arena, length + 1, 1) : NULL;
    if (bytes == NULL || !read_all(file, bytes, &length)) {
        give_up(journal, saved, file, strerror(errno));
        return;
    }
    saved->content = (Bytes){bytes, length};
    journal->saved_bytes += length;
}

void contents_save(Level level, Saved *saved, int file)
{
    Journal *journal = &journals[level];
    attributes_save(level, saved, file);
    if (saved->content.start != NULL || saved->why_unsaved != NULL)
        return;
    if (S_ISREG(saved->status.st_mode)) {
        save_regular(journal, saved, file);
    } else if (S_ISLNK(saved->status.st_mode)) {
        char text[PATH_MAX];
        const ssize_t length = readlinkat(file, "", text, sizeof text);
        if (length > 0)
            saved->content = (Bytes){arena_copy(&journal->arena, text, (size_t)length), (size_t)length};
    }
}

/* The names, each with its terminator. */
static Bytes list_attributes(const char *path)
{
    static char names[XATTR_LIST_MAX];
    const ssize_t length = listxattr(path, NULL, 0) > 0 ? listxattr(path, names, sizeof names) : 0;
    return (Bytes){names, length > 0 ? (size_t)length : 0};
}

/* Each is stored as its name with the terminator, the size of its value, and the value. */
void attributes_save(Level level, Saved *saved, int file)
{
    static char value[XATTR_SIZE_MAX];
    if (saved->attributes.start != NULL)
        return;
    const DescriptorPath path = descriptor_path(file);
    const Bytes names = list_attributes(path.text);
    Text all = {0};
    for (const char *name = names.start; name < names.start + names.length; name += strlen(name) + 1) {
        const ssize_t size = getxattr(path.text, name, value, sizeof value);
        if (size < 0)
            continue;
        text_add_bytes(&all, name, strlen(name) + 1);
        text_add_bytes(&all, (const char *)&size, sizeof size);
        text_add_bytes(&all, value, (size_t)size);
    }
    saved->attributes = (Bytes){arena_copy(&journals[level].arena, all.bytes, all.length), all.length};
    text_release(&all);
}

void attributes_restore(const Saved *saved, int file)
{
    if (saved->attributes.start == NULL)
        return;
    const DescriptorPath path = descriptor_path(file);
    const Bytes names = list_attributes(path.text);
    for (const char *name = names.start; name < names.start + names.length; name += strlen(name) + 1)
        removexattr(path.text, name);
    for (const char *name = saved->attributes.start;
         name < saved->attributes.start + saved->attributes.length;) {
        size_t size = 0;
        const char *value = name + strlen(name) + 1 + sizeof size;
        memcpy(&size, value - sizeof size, sizeof size);
        setxattr(path.text, name, value, size, 0);
        name = value + size;
    }
}

bool contents_are_equal(const Saved *saved, int file)
{
    static char chunk[CHUNK_SIZE];
    struct stat status;
    if (fstat(file, &status) != 0 || (size_t)status.st_size != saved->content.length)
        return false;
    const int opened = file_reopen(file, O_RDONLY);
    size_t at = 0;
    for (ssize_t got = 0; opened >= 0 && (got = read(opened, chunk, sizeof chunk)) > 0; at += (size_t)got) {
        if ((size_t)got > saved->content.length - at ||
            memcmp(chunk, saved->content.start + at, (size_t)got) != 0)
            break;
    }
    if (opened >= 0)
        close(opened);
    return opened >= 0 && at == saved->content.length;
}
