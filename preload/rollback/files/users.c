#include "preload/rollback/files/users.h"

#include "preload/base/clock.h"
#include "preload/base/plain.h"
#include "preload/ipc/session.h"
#include "preload/linux/handles.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* The major number of /dev/null and its kin. */
enum { MEMORY_DEVICES = 1 };

typedef struct Scan {
    Users *users;
    pid_t process;
} Scan;

typedef struct NeighbourSearch {
    const FileIdentity *folders;
    size_t count;
    bool is_found;
} NeighbourSearch;

static bool is_of_the_run(pid_t process)
{
    return process == getpid() || process == session.guard || process_descends_from(process, getpid());
}

/* Only the link's text is read. Asking about the file itself could hang on a file system that is down. */
static void add_link(void *context, int folder, const char *link)
{
    const Scan *scan = context;
    char path[PATH_MAX];
    const ssize_t length = readlinkat(folder, link, path, sizeof path);
    if (length > 0 && path[0] == '/')
        vector_add(&scan->users->uses, (Use){.process = scan->process,
                                             .path = arena_copy(&scan->users->arena, path, (size_t)length)});
}

static void add_own(Users *users, pid_t process)
{
    Handles handles = {0};
    handles_list(&handles, process);
    VECTOR_EACH (handle, &handles.all)
        vector_add(&users->uses,
                   (Use){.process = process, .is_own = true, .identity = status_identity(&handle->status)});
    handles_release(&handles);
}

static void add_process(void *context, int proc, const char *name)
{
    Users *users = context;
    Scan scan = {users, (pid_t)strtol(name, NULL, 10)};
    if (scan.process <= 0)
        return;
    if (scan.process == users->holder || scan.process == users->program || scan.process == getpid() ||
        scan.process == session.guard || (users->attempt_is_alive && is_of_the_run(scan.process))) {
        add_own(users, scan.process);
        return;
    }
    char path[NAME_MAX + sizeof "/cwd"];
    snprintf(path, sizeof path, "%s/cwd", name);
    add_link(&scan, proc, path);
    snprintf(path, sizeof path, "%s/exe", name);
    add_link(&scan, proc, path);
    snprintf(path, sizeof path, "%s/fd", name);
    folder_each(proc, path, add_link, &scan);
}

/* A library that was loaded, or a file that was mapped for reading, is open without a descriptor. */
static bool has_mapped(pid_t process, const char *path)
{
    char name[32];
    snprintf(name, sizeof name, "/proc/%d/maps", (int)process);
    Text maps = {0};
    const bool is_mapped = text_add_file(&maps, name) && strstr(text_string(&maps), path) != NULL;
    text_release(&maps);
    return is_mapped;
}

/* The kernel grants it only if no other descriptor or mapping is open on the file, in any process. */
static bool take_lease(int descriptor)
{
    /* Breaking it raises a signal, which must be one that is ignored. */
    return fcntl(descriptor, F_SETSIG, SIGURG) == 0 && fcntl(descriptor, F_SETLEASE, F_WRLCK) == 0;
}

/* /proc shows nothing of a process that has been killed, while its last thread still has its files open. */
static bool await_lease(int descriptor)
{
    for (int waits = 0; waits < 100; waits++) {
        if (take_lease(descriptor))
            return true;
        clock_sleep(5 * MILLISECOND);
    }
    return false;
}

bool lease_is_unbroken(int descriptor)
{
    return fcntl(descriptor, F_GETLEASE) == F_WRLCK;
}

pid_t users_find_other(Users *users, const File *file, int descriptor)
{
    if (descriptor >= 0 && take_lease(descriptor))
        return 0;
    bool is_unexplained = descriptor >= 0 && errno == EAGAIN && !users->attempt_is_alive;
    if (!users->has_read_proc)
        folder_each(AT_FDCWD, "/proc", add_process, users);
    users->has_read_proc = true;
    char path[PATH_MAX];
    file_path(file, path);
    VECTOR_EACH (use, &users->uses) {
        const char *rest = use->is_own ? NULL : plain_after(use->path, path);
        if (rest != NULL && (rest[0] == '\0' || rest[0] == '/'))
            return use->process;
        is_unexplained &= !use->is_own || !file_identity_equal(use->identity, file->identity);
    }
    return is_unexplained && !has_mapped(users->holder, path) && !await_lease(descriptor) ? UNKNOWN_USER : 0;
}

static void match_descriptor(void *context, int folder, const char *name)
{
    FileIdentity *wanted = context;
    struct stat status;
    if (fstatat(folder, name, &status, 0) == 0 && file_identity_equal(status_identity(&status), *wanted))
        *wanted = (FileIdentity){0};
}

bool users_holder_has(const Users *users, FileIdentity identity)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/fd", (int)users->holder);
    return folder_each(AT_FDCWD, path, match_descriptor, &identity) && identity.inode == 0;
}

void users_forget(Users *users)
{
    vector_release(&users->uses);
    arena_release(&users->arena);
    users->has_read_proc = false;
}

static bool stat_in_proc(int proc, const char *process, const char *entry, struct stat *status)
{
    char path[NAME_MAX + 16];
    snprintf(path, sizeof path, "%s/%s", process, entry);
    return fstatat(proc, path, status, 0) == 0;
}

/* A shell or an editor on another terminal, or a later stage of our pipeline, will not end by waiting. */
static bool is_bystander(int proc, const char *name)
{
    struct stat input;
    return stat_in_proc(proc, name, "fd/0", &input) &&
           !file_identity_equal(status_identity(&input), file_identity(STDIN_FILENO)) &&
           (S_ISFIFO(input.st_mode) || (S_ISCHR(input.st_mode) && major(input.st_rdev) != MEMORY_DEVICES));
}

static void find_neighbour(void *context, int proc, const char *name)
{
    NeighbourSearch *search = context;
    const pid_t process = (pid_t)strtol(name, NULL, 10);
    struct stat folder;
    if (process <= 0 || search->is_found || !stat_in_proc(proc, name, "cwd", &folder))
        return;
    for (size_t i = 0; i < search->count; i++) {
        if (file_identity_equal(search->folders[i], status_identity(&folder))) {
            search->is_found = !is_of_the_run(process) && !process_descends_from(getpid(), process) &&
                               !is_bystander(proc, name);
            return;
        }
    }
}

bool neighbours_work_in(const FileIdentity *folders, size_t count)
{
    NeighbourSearch search = {folders, count, false};
    folder_each(AT_FDCWD, "/proc", find_neighbour, &search);
    return search.is_found;
}
