#include "preload/rollback/files/rescue.h"

#include "preload/base/keep_errno.h"
#include "preload/base/vector.h"
#include "preload/events/console.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/rollback.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* Watched files keep their room on the disk, and a descriptor each. */
enum { MOST_WATCHED = 64, LARGEST_WATCHED = 1024 * 1024, MOST_COPIES_IN_HUNTS = 16 };

typedef struct Watched {
    int descriptor;
    off_t size;
    struct timespec modified;
    char name[256];
} Watched;

static Watched watched[MOST_WATCHED];
static size_t watched_count;
static Text copy_path;
static bool is_in_hunt;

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

static bool close_copy(int copy, bool is_whole)
{
    KEEP_ERRNO;
    if (copy < 0)
        return false;
    close(copy);
    if (!is_whole)
        unlink(text_string(&copy_path));
    return is_whole;
}

static bool copy_file(const char *name, int descriptor)
{
    struct stat status;
    const int copy = create_copy(name);
    return close_copy(copy, copy >= 0 && fstat(descriptor, &status) == 0 &&
                                contents_copy(descriptor, copy, status.st_size));
}

static bool tell_of_shared(const char *name, bool is_kept, Text *why_not)
{
    if (!is_kept)
        return rollback_refuse(
            why_not,
            "%s was mapped, and others may have written to it unseen, and no copy of it could be kept: %s",
            name, strerror(errno));
    console_say(TONE_PLAIN,
                "%s was mapped, and others may have written to it unseen, so a copy of it is kept as %s",
                name, text_string(&copy_path));
    return true;
}

void rescue_begin_unit(bool is_hunt)
{
    is_in_hunt = is_hunt;
}

static bool has_kept_enough(void)
{
    static uint64_t copies_in_hunts;
    return is_in_hunt && copies_in_hunts++ >= MOST_COPIES_IN_HUNTS;
}

bool rescue_bytes(const char *name, const void *bytes, size_t length, Text *why_not)
{
    if (has_kept_enough())
        return true;
    const int copy = create_copy(name);
    return tell_of_shared(name, close_copy(copy, copy >= 0 && write_unnoticed(copy, bytes, length)), why_not);
}

bool rescue_file(const char *name, int descriptor, Text *why_not)
{
    return has_kept_enough() || tell_of_shared(name, copy_file(name, descriptor), why_not);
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

static void keep_late_write(const Watched *file)
{
    static const char what[] = "was written by another process while it was being undone";
    if (copy_file(file->name, file->descriptor))
        notice_warning("%s %s, so a copy of it is kept as %s", file->name, what, text_string(&copy_path));
    else
        notice_warning("%s %s, and no copy of it could be kept: %s", file->name, what, strerror(errno));
}

void rescue_late_writes(void)
{
    for (const Watched *file = watched; file < watched + watched_count; file++) {
        struct stat status;
        await_writers(file->descriptor);
        if (fstat(file->descriptor, &status) == 0 &&
            (status.st_size != file->size || !times_equal(status.st_mtim, file->modified)))
            keep_late_write(file);
        close(file->descriptor);
    }
    watched_count = 0;
}
