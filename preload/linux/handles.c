#include "preload/linux/handles.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define SHARED_MEMORY "/dev/shm/"

typedef struct Listing {
    Handles *handles;
    char process[32]; /* its folder in /proc */
    bool is_own;
    rlim_t limit;
} Listing;

typedef struct NameSearch {
    Arena *arena;
    Handle *handle;
} NameSearch;

FileIdentity status_identity(const struct stat *status)
{
    return (FileIdentity){status->st_dev, status->st_ino};
}

static void add(Handles *handles, const Handle *handle)
{
    vector_add_in(&handles->arena, &handles->all, *handle);
}

/* Fills in the status and the path from a link in /proc. False unless it leads to a file or a folder. */
static bool read_link(Arena *arena, int folder, const char *link, Handle *handle)
{
    if (fstatat(folder, link, &handle->status, 0) != 0 ||
        (!S_ISREG(handle->status.st_mode) && !S_ISDIR(handle->status.st_mode)))
        return false;
    char path[PATH_MAX];
    const ssize_t length = readlinkat(folder, link, path, sizeof path - 1);
    path[length > 0 ? length : 0] = '\0';
    struct stat named;
    if (path[0] == '/' && lstat(path, &named) == 0 &&
        file_identity_equal(status_identity(&named), status_identity(&handle->status)))
        handle->path = arena_string(arena, path);
    return true;
}

static long long field_of(const char *details, const char *label, int base)
{
    const char *field = strstr(details, label);
    return field == NULL ? 0 : strtoll(field + strlen(label), NULL, base);
}

static void add_descriptor(void *context, int folder, const char *name)
{
    const Listing *listing = context;
    Handle handle = {.kind = HANDLE_DESCRIPTOR, .descriptor = (int)strtol(name, NULL, 10)};
    /* valgrind keeps its own above the limit. */
    if (listing->is_own && (handle.descriptor == folder || (rlim_t)handle.descriptor >= listing->limit))
        return;
    if (!read_link(&listing->handles->arena, folder, name, &handle))
        return;
    char path[64];
    char details[128];
    snprintf(path, sizeof path, "%s/fdinfo/%d", listing->process, handle.descriptor);
    if (!read_small_file(path, details, sizeof details))
        return;
    handle.offset = (off_t)field_of(details, "pos:", 10);
    handle.flags = (int)field_of(details, "flags:", 8);
    add(listing->handles, &handle);
}

static void match_inode(void *context, int folder, const char *name)
{
    const NameSearch *search = context;
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) != 0 ||
        status.st_ino != search->handle->mapped_inode)
        return;
    char path[sizeof SHARED_MEMORY + NAME_MAX];
    snprintf(path, sizeof path, SHARED_MEMORY "%s", name);
    search->handle->path = arena_string(search->arena, path);
    search->handle->status = status;
}

/* A line is "START-END rwxs OFFSET DEVICE INODE PATH". */
static void add_mapping(Handles *handles, char *line)
{
    Handle handle = {.kind = HANDLE_MAPPING, .address = strtoul(line, &line, 16)};
    handle.length = strtoul(line + 1, &line, 16) - handle.address;
    const char *path = strchr(line, '/');
    if (path == NULL || line[4] != 's')
        return;
    handle.protection = (line[1] == 'r' ? PROT_READ : 0) | (line[2] == 'w' ? PROT_WRITE : 0) |
                        (line[3] == 'x' ? PROT_EXEC : 0);
    handle.flags = line[2] == 'w' ? O_RDWR : O_RDONLY;
    handle.offset = (off_t)strtoull(line + 5, &line, 16);
    handle.mapped_inode = strtoull(line + 1 + strcspn(line + 1, " "), NULL, 10);
    struct stat status;
    if (lstat(path, &status) == 0) {
        if (!S_ISREG(status.st_mode))
            return;
        handle.status = status;
        handle.path = arena_string(&handles->arena, path);
    } else if (strncmp(path, SHARED_MEMORY "sem.", strlen(SHARED_MEMORY "sem.")) == 0) {
        /* sem_open() maps a new semaphore under a temporary name. */
        folder_each(AT_FDCWD, SHARED_MEMORY, match_inode, &(NameSearch){&handles->arena, &handle});
    }
    add(handles, &handle);
}

static void add_mappings(const Listing *listing)
{
    char path[64];
    snprintf(path, sizeof path, "%s/maps", listing->process);
    Text maps = {0};
    text_add_file(&maps, path);
    for (size_t at = 0; at < maps.length;) {
        char *line = maps.bytes + at;
        const size_t length = strcspn(line, "\n");
        line[length] = '\0';
        add_mapping(listing->handles, line);
        at += length + 1;
    }
    text_release(&maps);
}

bool handles_list(Handles *handles, pid_t process)
{
    handles_release(handles);
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    Listing listing = {handles, "/proc/self", process == 0 || process == getpid(), limit.rlim_cur};
    if (process != 0)
        snprintf(listing.process, sizeof listing.process, "/proc/%d", (int)process);
    char path[64];
    snprintf(path, sizeof path, "%s/fd", listing.process);
    if (!folder_each(AT_FDCWD, path, add_descriptor, &listing))
        return false;
    add_mappings(&listing);
    Handle folder = {.kind = HANDLE_WORKING_FOLDER};
    snprintf(path, sizeof path, "%s/cwd", listing.process);
    if (read_link(&handles->arena, AT_FDCWD, path, &folder))
        add(handles, &folder);
    return true;
}

void handles_release(Handles *handles)
{
    arena_release(&handles->arena);
    *handles = (Handles){0};
}

bool handle_can_write(const Handle *handle)
{
    return (handle->flags & O_ACCMODE) != O_RDONLY;
}

static bool is_stream(const Handles *handles, const Handle *handle)
{
    /* The list starts with the lowest descriptors. */
    VECTOR_EACH (other, &handles->all) {
        if (other->kind != HANDLE_DESCRIPTOR || other->descriptor > STDERR_FILENO)
            break;
        if (other->descriptor != STDIN_FILENO &&
            file_identity_equal(status_identity(&other->status), status_identity(&handle->status)))
            return true;
    }
    return false;
}

bool handle_is_output(const Handles *handles, const Handle *handle)
{
    return (handle_can_write(handle) && (handle->flags & O_APPEND) != 0) || is_stream(handles, handle);
}

bool handle_reopen(const Handle *handle)
{
    if (handle->kind == HANDLE_WORKING_FOLDER)
        return chdir(handle->path) == 0;
    const int opened = open(handle->path, handle->flags | O_CLOEXEC | O_NOFOLLOW, 0);
    if (opened < 0)
        return false;
    bool is_done = false;
    if (handle->kind == HANDLE_MAPPING) {
        is_done = mmap((void *)handle->address, handle->length, handle->protection, MAP_SHARED | MAP_FIXED,
                       opened, handle->offset) != MAP_FAILED;
    } else {
        if (S_ISREG(handle->status.st_mode))
            lseek(opened, handle->offset, SEEK_SET);
        is_done = dup3(opened, handle->descriptor, handle->flags & O_CLOEXEC) >= 0;
    }
    const int cause = errno;
    close(opened);
    errno = cause;
    return is_done;
}
