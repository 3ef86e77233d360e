#include "preload/rollback/descriptors.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PROBED_WITHOUT_PROC = 256 };

typedef struct Entry {
    int descriptor;
    FileIdentity identity;
    off_t read_offset; /* -1 unless it is a file open for reading only */
} Entry;

typedef struct Walk {
    void (*visit)(void *context, int descriptor);
    void *context;
    rlim_t limit;
} Walk;

typedef struct Recording {
    Descriptors *descriptors;
    const Descriptors *inherited;
    bool (*is_private_file)(int descriptor);
} Recording;

static const Entry *first_entry(const Descriptors *descriptors)
{
    return (const void *)text_string(&descriptors->entries);
}

static const Entry *end_of_entries(const Descriptors *descriptors)
{
    return first_entry(descriptors) + descriptors->entries.length / sizeof(Entry);
}

static void visit_listed(void *context, int folder, const char *name)
{
    const Walk *walk = context;
    const int descriptor = (int)strtol(name, NULL, 10);
    /* valgrind keeps its own above the limit. */
    if (descriptor != folder && (rlim_t)descriptor < walk->limit)
        walk->visit(walk->context, descriptor);
}

static void each_open(void (*visit)(void *context, int descriptor), void *context)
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

static bool holds_file(const Descriptors *descriptors, FileIdentity identity)
{
    for (const Entry *entry = first_entry(descriptors); entry < end_of_entries(descriptors); entry++) {
        if (file_identity_equal(entry->identity, identity))
            return true;
    }
    return false;
}

static bool closing_is_felt(int descriptor, const struct stat *status)
{
    if (S_ISCHR(status->st_mode))
        return isatty(descriptor);
    if (!S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode))
        return true;
    char path[64];
    char details[512];
    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", descriptor);
    return read_small_file(path, details, sizeof details) && strstr(details, "\nlock:") != NULL;
}

static void record_one(void *context, int descriptor)
{
    const Recording *recording = context;
    Descriptors *descriptors = recording->descriptors;
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return;
    if (S_ISREG(status.st_mode) && recording->is_private_file != NULL &&
        recording->is_private_file(descriptor)) {
        descriptors->has_private_file = true;
        descriptors->private_file = descriptor;
        text_truncate(&descriptors->private_content, 0);
        text_add_file_part(&descriptors->private_content, descriptor, 0, (size_t)status.st_size);
        return;
    }
    Entry entry = {descriptor, {status.st_dev, status.st_ino}, -1};
    if (S_ISREG(status.st_mode) && (fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_RDONLY)
        entry.read_offset = lseek(descriptor, 0, SEEK_CUR);
    text_add_bytes(&descriptors->entries, (const char *)&entry, sizeof entry);
    if (recording->inherited != NULL && !descriptors->needs_sharing)
        descriptors->needs_sharing =
            !holds_file(recording->inherited, entry.identity) && closing_is_felt(descriptor, &status);
}

void descriptors_record(Descriptors *descriptors, const Descriptors *inherited,
                        bool (*is_private_file)(int descriptor))
{
    text_truncate(&descriptors->entries, 0);
    descriptors->needs_sharing = false;
    descriptors->has_private_file = false;
    each_open(record_one, &(Recording){descriptors, inherited, is_private_file});
}

bool descriptors_hold(const Descriptors *descriptors, int descriptor)
{
    for (const Entry *entry = first_entry(descriptors); entry < end_of_entries(descriptors); entry++) {
        if (entry->descriptor == descriptor)
            return true;
    }
    return false;
}

static void close_unless_recorded(void *context, int descriptor)
{
    if (!descriptors_hold(*(const Descriptors **)context, descriptor))
        close(descriptor);
}

bool descriptors_restore_table(const Descriptors *descriptors, bool (*is_exempt)(int descriptor))
{
    for (const Entry *entry = first_entry(descriptors); entry < end_of_entries(descriptors); entry++) {
        if (!is_exempt(entry->descriptor) &&
            !file_identity_equal(file_identity(entry->descriptor), entry->identity))
            return false;
    }
    each_open(close_unless_recorded, &descriptors);
    return true;
}

static void replace(int descriptor, int replacement)
{
    if (replacement < 0 || replacement == descriptor)
        return;
    const int flags = fcntl(descriptor, F_GETFD);
    dup3(replacement, descriptor, flags > 0 && (flags & FD_CLOEXEC) != 0 ? O_CLOEXEC : 0);
    close(replacement);
}

void descriptors_rewind(const Descriptors *descriptors, bool others_are_reading)
{
    for (const Entry *entry = first_entry(descriptors); entry < end_of_entries(descriptors); entry++) {
        if (entry->read_offset < 0)
            continue;
        if (others_are_reading)
            replace(entry->descriptor, descriptor_open_from(getpid(), entry->descriptor, O_RDONLY));
        lseek(entry->descriptor, entry->read_offset, SEEK_SET);
    }
    if (!descriptors->has_private_file)
        return;
    /* Closed first, so that its number is free even when no other is. */
    close(descriptors->private_file);
    const int copy = memfd_create("librepeat", 0);
    write_all(copy, descriptors->private_content.bytes, descriptors->private_content.length);
    replace(descriptors->private_file, copy);
}
