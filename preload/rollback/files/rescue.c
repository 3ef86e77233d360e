#include "preload/rollback/files/rescue.h"

#include "preload/base/vector.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/contents.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* Watched files keep their room on the disk, and a descriptor each. */
enum { MOST_WATCHED = 64, LARGEST_WATCHED = 1024 * 1024, MOST_SHARED_COPIES = 16 };

typedef struct Watched {
    int descriptor;
    off_t size;
    struct timespec modified;
    char name[256];
} Watched;

static Watched watched[MOST_WATCHED];
static size_t watched_count;
static Text copy_path;

static int create_copy(const char *name)
{
    static uint64_t run;
    static unsigned copies;
    const char *parent = getenv("TMPDIR");
    run = run != 0 ? run : random_seed();
    text_truncate(&copy_path, 0);
    text_printf(&copy_path, "%s/librepeat-kept-%016" PRIx64,
                parent != NULL && parent[0] == '/' ? parent : "/tmp", run);
    if (!folder_create_private(text_string(&copy_path)))
        return -1;
    text_printf(&copy_path, "/%u-%.200s", ++copies, path_base_name(name));
    return open(text_string(&copy_path), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
}

static void finish_copy(int copy, bool is_whole, const char *name, const char *why)
{
    if (is_whole)
        notice_warning("%s %s, so a copy of it is kept as %s", name, why, text_string(&copy_path));
    else
        notice_warning("%s %s, and no copy of it could be kept: %s", name, why, strerror(errno));
    if (copy >= 0)
        close(copy);
}

static void copy_file(const char *name, int descriptor, const char *why)
{
    struct stat status;
    const int copy = create_copy(name);
    finish_copy(
        copy, copy >= 0 && fstat(descriptor, &status) == 0 && contents_copy(descriptor, copy, status.st_size),
        name, why);
}

static const char shared_memory_has_no_author[] =
    "was changed in memory, where other processes may have written too";

/* A hunt would otherwise keep one for each attempt. */
static bool may_copy_shared(void)
{
    static unsigned copies;
    return copies++ < MOST_SHARED_COPIES;
}

void rescue_bytes(const char *name, const void *bytes, size_t length)
{
    if (!may_copy_shared())
        return;
    const int copy = create_copy(name);
    finish_copy(copy, copy >= 0 && write_unnoticed(copy, bytes, length), name, shared_memory_has_no_author);
}

void rescue_file(const char *name, int descriptor)
{
    if (may_copy_shared())
        copy_file(name, descriptor, shared_memory_has_no_author);
}

void rescue_if_written(const char *name, int descriptor)
{
    struct stat status;
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    /* A program that supervises itself would find the descriptors in its next attempt. */
    if (session.supervisor == 0 || watched_count == MOST_WATCHED || (rlim_t)descriptor > limit.rlim_cur / 2 ||
        fstat(descriptor, &status) != 0 || status.st_size > LARGEST_WATCHED || status.st_nlink > 0) {
        close(descriptor);
        return;
    }
    Watched *file = &watched[watched_count++];
    *file = (Watched){.descriptor = descriptor, .size = status.st_size, .modified = status.st_mtim};
    const size_t length = strlen(name);
    const size_t skipped = length < sizeof file->name ? 0 : length - (sizeof file->name - 1);
    memcpy(file->name, name + skipped, length - skipped);
    fcntl(descriptor, F_SETLEASE, F_UNLCK);
}

/* One that has opened it is about to write. */
static void await_writers(int descriptor)
{
    for (int waits = 0; waits < 200 && fcntl(descriptor, F_SETLEASE, F_RDLCK) != 0 && errno == EAGAIN;
         waits++)
        clock_sleep(5 * MILLISECOND);
}

void rescue_late_writes(void)
{
    for (const Watched *file = watched; file < watched + watched_count; file++) {
        struct stat status;
        await_writers(file->descriptor);
        if (fstat(file->descriptor, &status) == 0 &&
            (status.st_size != file->size || !times_equal(status.st_mtim, file->modified)))
            copy_file(file->name, file->descriptor,
                      "was written by another process while it was being undone");
        close(file->descriptor);
    }
    watched_count = 0;
}
