#include "preload/events/line_file.h"

#include "preload/events/console.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

enum { NAMES_TO_TRY = 100, WRITE_FLAGS = O_WRONLY | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC };

bool line_file_create(LineFile *file, const char *folder, const char *stem)
{
    if (!folder_create(folder))
        return false;
    char here[PATH_MAX];
    if (folder[0] != '/' && getcwd(here, sizeof here) != NULL)
        text_printf(&file->path, "%s/", here);
    const size_t start = file->path.length;
    const int64_t microseconds = clock_wall() / 1000;
    int created = -1;
    for (int i = 0; i < NAMES_TO_TRY && created < 0; i++) {
        text_truncate(&file->path, start);
        text_printf(&file->path, "%s/%.128s-%" PRId64 "-%d.jsonl", folder, stem, microseconds + i,
                    (int)getpid());
        created = open(text_string(&file->path), WRITE_FLAGS | O_CREAT | O_EXCL, 0666);
        if (created < 0 && errno != EEXIST)
            break;
    }
    file->descriptor = descriptor_move_aside(created);
    if (file->descriptor >= 0) {
        file->identity = file_identity(file->descriptor);
        return true;
    }
    if (created >= 0)
        unlink(text_string(&file->path));
    text_truncate(&file->path, 0);
    return false;
}

/* Without a supervisor the descriptor lives in the program, whose tests may close it. */
static bool keep_open(LineFile *file)
{
    if (file_identity_equal(file_identity(file->descriptor), file->identity))
        return true;
    file->descriptor = descriptor_move_aside(open(text_string(&file->path), WRITE_FLAGS));
    if (file->descriptor < 0)
        return false;
    if (file_identity_equal(file_identity(file->descriptor), file->identity))
        return true;
    close(file->descriptor);
    errno = ESTALE;
    return false;
}

void line_file_append(LineFile *file, const Text *lines)
{
    if (file->path.length == 0)
        return;
    const bool is_open = keep_open(file);
    if (is_open && write_unnoticed(file->descriptor, lines->bytes, lines->length)) {
        file->size += (off_t)lines->length;
        return;
    }
    const int cause = errno;
    if (is_open)
        (void)!ftruncate(file->descriptor, file->size);
    console_warning("cannot write %s: %s; later events are lost, and no verdict changes",
                    text_string(&file->path), strerror(cause));
    text_truncate(&file->path, 0);
}

void line_file_remove(LineFile *file)
{
    if (file->path.length == 0)
        return;
    unlink(text_string(&file->path));
    if (file_identity_equal(file_identity(file->descriptor), file->identity))
        close(file->descriptor);
    text_truncate(&file->path, 0);
}
