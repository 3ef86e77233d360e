#include "preload/base/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdalign.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Below 256, where the kernel's table would have to grow again and every fork would copy more of it. */
enum { FIRST_DESCRIPTOR_ASIDE = 200, DEEPEST_REMOVAL = 256 };

static volatile sig_atomic_t waits_for_readers = true;

FileIdentity file_identity(int descriptor)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return (FileIdentity){0};
    return (FileIdentity){status.st_dev, status.st_ino};
}

bool file_identity_equal(FileIdentity first, FileIdentity second)
{
    return first.device == second.device && first.inode == second.inode;
}

Key file_identity_key(FileIdentity identity)
{
    return key_mix(key_mix(0, identity.device), identity.inode);
}

static int close_and_fail(int descriptor)
{
    const int cause = errno;
    close(descriptor);
    errno = cause;
    return -1;
}

/* The last two free descriptors are kept for finding processes and removing folders. */
static int keep_unless_scarce(int descriptor)
{
    if (descriptor < 0)
        return -1;
    const int first = fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    if (first < 0)
        return close_and_fail(descriptor);
    const int second = fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    close(first);
    if (second < 0)
        return close_and_fail(descriptor);
    close(second);
    return descriptor;
}

int descriptor_copy_aside(int descriptor)
{
    const int copy = fcntl(descriptor, F_DUPFD_CLOEXEC, FIRST_DESCRIPTOR_ASIDE);
    return copy >= 0 ? copy : keep_unless_scarce(fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
}

int descriptor_move_aside(int descriptor)
{
    if (descriptor < 0)
        return -1;
    const int far = fcntl(descriptor, F_DUPFD_CLOEXEC, FIRST_DESCRIPTOR_ASIDE);
    const int copy = far >= 0 ? far : fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (copy < 0)
        return close_and_fail(descriptor);
    close(descriptor);
    return far >= 0 ? far : keep_unless_scarce(copy);
}

bool proc_has_our_numbers(void)
{
    static volatile pid_t checked_in;
    const pid_t self = getpid();
    char link[16] = "";
    if (checked_in != self && readlink("/proc/self", link, sizeof link - 1) > 0 &&
        strtol(link, NULL, 10) == self)
        checked_in = self;
    errno = checked_in == self ? errno : ENOENT;
    return checked_in == self;
}

bool descriptor_path(pid_t process, int descriptor, char path[DESCRIPTOR_PATH_SIZE])
{
    if (process == 0)
        snprintf(path, DESCRIPTOR_PATH_SIZE, "/proc/self/fd/%d", descriptor);
    else
        snprintf(path, DESCRIPTOR_PATH_SIZE, "/proc/%d/fd/%d", (int)process, descriptor);
    return process == 0 || proc_has_our_numbers();
}

int descriptor_open_from(pid_t process, int descriptor, int flags)
{
    char path[DESCRIPTOR_PATH_SIZE];
    return descriptor_path(process, descriptor, path) ? open(path, flags | O_CLOEXEC | O_NOCTTY) : -1;
}

bool write_all(int descriptor, const void *bytes, size_t length)
{
    const char *at = bytes;
    struct pollfd room = {.fd = descriptor, .events = POLLOUT};
    while (length > 0) {
        if (!waits_for_readers && poll(&room, 1, 0) == 0) {
            errno = EAGAIN;
            return false;
        }
        const ssize_t written = write(descriptor, at, length);
        if (written >= 0) {
            at += written;
            length -= (size_t)written;
        } else if (errno == EAGAIN) {
            poll(&room, 1, -1);
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

bool write_unnoticed(int descriptor, const void *bytes, size_t length)
{
    sigset_t raised;
    sigset_t mask;
    sigemptyset(&raised);
    sigaddset(&raised, SIGPIPE);
    sigaddset(&raised, SIGXFSZ);
    sigprocmask(SIG_BLOCK, &raised, &mask);
    const bool is_written = write_all(descriptor, bytes, length);
    const int cause = errno;
    if (!is_written && (cause == EPIPE || cause == EFBIG)) {
        sigdelset(&raised, cause == EPIPE ? SIGXFSZ : SIGPIPE);
        sigtimedwait(&raised, NULL, &(struct timespec){0});
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    errno = cause;
    return is_written;
}

void writes_stop_waiting(void)
{
    waits_for_readers = false;
}

void text_add_file_part(Text *text, int descriptor, off_t offset, size_t length)
{
    char chunk[4096];
    while (length > 0) {
        const ssize_t got = pread(descriptor, chunk, length < sizeof chunk ? length : sizeof chunk, offset);
        if (got <= 0)
            return;
        text_add_bytes(text, chunk, (size_t)got);
        offset += got;
        length -= (size_t)got;
    }
}

bool text_add_file(Text *text, const char *path)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    text_add_file_part(text, file, 0, SIZE_MAX);
    close(file);
    return true;
}

bool read_small_file(const char *path, char *buffer, size_t size)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const ssize_t got = read(file, buffer, size - 1);
    close(file);
    buffer[got > 0 ? got : 0] = '\0';
    return got > 0;
}

bool folder_each(int parent, const char *path, void (*visit)(void *context, int folder, const char *name),
                 void *context)
{
    const int folder = openat(parent, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (folder < 0)
        return false;
    alignas(struct dirent64) char entries[2048];
    ssize_t length = 0;
    while ((length = getdents64(folder, entries, sizeof entries)) > 0) {
        for (ssize_t at = 0; at < length;) {
            const struct dirent64 *entry = (const void *)(entries + at);
            if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
                visit(context, folder, entry->d_name);
            at += entry->d_reclen;
        }
    }
    close(folder);
    return true;
}

bool close_with(int descriptor, bool result)
{
    const int cause = errno;
    if (descriptor >= 0)
        close(descriptor);
    errno = cause;
    return result;
}

bool folder_create(const char *path)
{
    Text parent = {0};
    for (const char *slash = strchr(path + 1, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        text_truncate(&parent, 0);
        text_add_bytes(&parent, path, (size_t)(slash - path));
        mkdir(text_string(&parent), 0777);
    }
    text_release(&parent);
    return mkdir(path, 0777) == 0 || errno == EEXIST;
}

bool folder_create_private(const char *path)
{
    struct stat status;
    return mkdir(path, S_IRWXU) == 0 ||
           (errno == EEXIST && lstat(path, &status) == 0 && status.st_uid == geteuid() &&
            (status.st_mode & (S_IFMT | S_IRWXG | S_IRWXO)) == S_IFDIR);
}

static void remove_entry(void *depth, int folder, const char *name)
{
    unsigned deeper = *(const unsigned *)depth + 1;
    if (unlinkat(folder, name, 0) == 0 || errno == ENOENT || deeper > DEEPEST_REMOVAL ||
        unlinkat(folder, name, AT_REMOVEDIR) == 0)
        return;
    (void)!fchmodat(folder, name, S_IRWXU, AT_SYMLINK_NOFOLLOW);
    folder_each(folder, name, remove_entry, &deeper);
    unlinkat(folder, name, AT_REMOVEDIR);
}

void folder_remove(const char *path)
{
    unsigned depth = 0;
    remove_entry(&depth, AT_FDCWD, path);
}
