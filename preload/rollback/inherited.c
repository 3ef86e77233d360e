#include "preload/rollback/inherited.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PROBED_WITHOUT_PROC = 256 };

typedef struct Inherited {
    int descriptor;
    FileIdentity identity;
    off_t offset; /* -1 unless it is a file or folder that can be read */
} Inherited;

typedef struct Walk {
    void (*visit)(void *context, int descriptor);
    void *context;
    rlim_t limit;
} Walk;

static Text entries;

#define FOR_EACH_INHERITED                                             \
    for (const Inherited *entry = (const void *)text_string(&entries); \
         (const char *)entry < text_string(&entries) + entries.length; entry++)

static void visit_listed(void *context, int folder, const char *name)
{
    const Walk *walk = context;
    const int descriptor = (int)strtol(name, NULL, 10);
    /* valgrind keeps its own above the limit. */
    if (descriptor != folder && (rlim_t)descriptor < walk->limit)
        walk->visit(walk->context, descriptor);
}

void descriptors_each(void (*visit)(void *context, int descriptor), void *context)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    if (folder_each(AT_FDCWD, "/proc/self/fd", visit_listed, &(Walk){visit, context, limit.rlim_cur}))
        return;
    for (int descriptor = 0; descriptor < PROBED_WITHOUT_PROC; descriptor++) {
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
    Inherited entry = {descriptor, {status.st_dev, status.st_ino}, -1};
    if ((S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) &&
        (fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_WRONLY)
        entry.offset = lseek(descriptor, 0, SEEK_CUR);
    text_add_bytes(&entries, (const char *)&entry, sizeof entry);
}

void inherited_record(int highest)
{
    text_truncate(&entries, 0);
    descriptors_each(record, &highest);
}

FileIdentity inherited_identity(int descriptor)
{
    FOR_EACH_INHERITED {
        if (entry->descriptor == descriptor)
            return entry->identity;
    }
    return (FileIdentity){0};
}

bool inherited_holds(FileIdentity identity)
{
    FOR_EACH_INHERITED {
        if (file_identity_equal(entry->identity, identity))
            return true;
    }
    return false;
}

bool inherited_is_output(FileIdentity identity)
{
    return file_identity_equal(identity, inherited_identity(STDOUT_FILENO)) ||
           file_identity_equal(identity, inherited_identity(STDERR_FILENO));
}

void inherited_rewind(bool others_are_reading)
{
    FOR_EACH_INHERITED {
        if (entry->offset < 0 || inherited_is_output(entry->identity))
            continue;
        if (others_are_reading)
            descriptor_open_anew(entry->descriptor);
        lseek(entry->descriptor, entry->offset, SEEK_SET);
    }
}
