#include "preload/rollback/inherited.h"

#include "preload/base/table.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PROBED_WITHOUT_PROC = 256, MOST_GAPS_PROBED = 16 };

typedef struct Walk {
    void (*visit)(void *context, int descriptor);
    void *context;
    int first;
    rlim_t limit;
} Walk;

static InheritedList entries; /* in the order of their numbers */
static Table(InheritedFile) files;
static Arena files_arena;

static void visit_listed(void *context, int descriptor)
{
    const Walk *walk = context;
    /* valgrind keeps its own above the limit. */
    if (descriptor >= walk->first && (rlim_t)descriptor < walk->limit)
        walk->visit(walk->context, descriptor);
}

void descriptors_each(void (*visit)(void *context, int descriptor), void *context)
{
    /* From Linux 6.2 this size is their count. Asking for a few numbers is much quicker than a listing. */
    struct stat folder;
    const off_t count = stat("/proc/self/fd", &folder) == 0 ? folder.st_size : 0;
    int next = 0;
    for (off_t found = 0; found < count && next - found < MOST_GAPS_PROBED; next++) {
        if (fcntl(next, F_GETFD) < 0)
            continue;
        visit(context, next);
        if (++found == count)
            return;
    }
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    if (process_each_descriptor(0, visit_listed, &(Walk){visit, context, next, limit.rlim_cur}))
        return;
    for (int descriptor = next; descriptor < PROBED_WITHOUT_PROC; descriptor++) {
        if (fcntl(descriptor, F_GETFD) >= 0)
            visit(context, descriptor);
    }
}

void descriptor_replace(int descriptor, int replacement)
{
    if (replacement < 0 || replacement == descriptor)
        return;
    const int flags = fcntl(descriptor, F_GETFD);
    dup3(replacement, descriptor, flags > 0 && (flags & FD_CLOEXEC) != 0 ? O_CLOEXEC : 0);
    close(replacement);
}

void descriptor_open_anew(int descriptor)
{
    descriptor_replace(descriptor,
                       descriptor_open_from(0, descriptor, fcntl(descriptor, F_GETFL) & ~O_NOFOLLOW));
}

static void record(void *highest, int descriptor)
{
    struct stat status;
    if (descriptor > *(const int *)highest || fstat(descriptor, &status) != 0)
        return;
    Inherited entry = {.descriptor = descriptor,
                       .identity = {status.st_dev, status.st_ino},
                       .access = fcntl(descriptor, F_GETFL) & O_ACCMODE,
                       .offset = -1};
    if ((S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) && entry.access != O_WRONLY)
        entry.offset = lseek(descriptor, 0, SEEK_CUR);
    entry.is_pipe = (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode)) && descriptor > STDERR_FILENO &&
                    !inherited_is_output(entry.identity) &&
                    !file_identity_equal(entry.identity, inherited_identity(STDIN_FILENO));
    vector_add(&entries, entry);
    InheritedFile *file = table_get(&files, file_identity_key(entry.identity), &files_arena);
    file->is_pipe |= entry.is_pipe;
    file->has_writer |= entry.access != O_RDONLY;
}

void inherited_record(int highest)
{
    entries.count = 0;
    table_release(&files);
    arena_release(&files_arena);
    descriptors_each(record, &highest);
}

InheritedList *inherited_list(void)
{
    return &entries;
}

typedef struct EndSearch {
    const Inherited *entry;
    bool is_found;
} EndSearch;

/* Both ends of a pipe have one identity. The mode of the link tells them apart. */
static void look_for_end(void *context, int folder, const char *name)
{
    EndSearch *search = context;
    struct stat status;
    if (fstatat(folder, name, &status, 0) != 0)
        search->is_found |= errno != ENOENT;
    else if (file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, search->entry->identity))
        search->is_found |= fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) != 0 ||
                            (status.st_mode & (search->entry->access == O_RDONLY ? S_IRUSR : S_IWUSR)) != 0;
}

bool inherited_may_be_open_in(const Inherited *entry, pid_t process)
{
    char path[64];
    EndSearch search = {entry, false};
    snprintf(path, sizeof path, "/proc/%d/fd/%d", (int)process, entry->descriptor);
    look_for_end(&search, AT_FDCWD, path);
    *strrchr(path, '/') = '\0';
    /* Twice, since a descriptor that moves to a lower number during a walk is missed. */
    for (int walks = 0; walks < 2; walks++) {
        if (search.is_found || !folder_each(AT_FDCWD, path, look_for_end, &search))
            return true;
    }
    ProcessInfo info;
    return search.is_found || !process_read(process, &info) || info.is_exiting;
}

static int compare_numbers(const void *descriptor, const void *entry)
{
    return *(const int *)descriptor - ((const Inherited *)entry)->descriptor;
}

FileIdentity inherited_identity(int descriptor)
{
    const Inherited *entry =
        entries.count > 0 ? bsearch(&descriptor, entries.items, entries.count, sizeof *entry, compare_numbers)
                          : NULL;
    return entry != NULL ? entry->identity : (FileIdentity){0};
}

const InheritedFile *inherited_file(FileIdentity identity)
{
    return table_find(&files, file_identity_key(identity));
}

bool inherited_is_output(FileIdentity identity)
{
    return file_identity_equal(identity, inherited_identity(STDOUT_FILENO)) ||
           file_identity_equal(identity, inherited_identity(STDERR_FILENO));
}

void inherited_rewind(bool others_are_reading)
{
    VECTOR_EACH (entry, &entries) {
        if (entry->offset < 0 || inherited_is_output(entry->identity))
            continue;
        if (others_are_reading)
            descriptor_open_anew(entry->descriptor);
        lseek(entry->descriptor, entry->offset, SEEK_SET);
    }
}
