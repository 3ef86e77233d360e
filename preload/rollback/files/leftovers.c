#include "preload/rollback/files/leftovers.h"

#include "preload/contract/run_labels.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/contents.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { MOST_KEPT_MEBIBYTES = 64, MOST_KEPT_FILES = 10000, MEBIBYTE = 1024 * 1024, LONGEST_LABEL = 80 };

typedef struct Copying {
    const char *report_folder;
    const char *folder;
    bool has_copies;
} Copying;

static struct {
    uint64_t bytes;
    unsigned files;
    unsigned folders;
    bool has_warned;
} kept;

/* Each name once, the oldest first. A folder that was only worked in is no leftover. */
static void each_leftover(const Survey *survey, void (*visit)(void *context, const Name *name), void *context)
{
    for (size_t i = survey->files.count; i-- > 0;) {
        const File *file = survey->files.items[i];
        const Saved *saved = &file->at[survey->level];
        if (file->old_name == 0 && file->name != 0 && (saved->is_changed || saved->is_written))
            visit(context, store_at(file->name));
    }
    for (size_t i = survey->names.count; i-- > 0;)
        visit(context, survey->names.items[i]);
}

static void add_path(void *context, const Name *name)
{
    leftovers_add(context, name_in_words(name));
}

void leftovers_add(LeftoverList *list, const char *path)
{
    vector_add_in(&list->arena, &list->paths, arena_string(&list->arena, path));
}

void leftovers_list(const Survey *survey, LeftoverList *list)
{
    each_leftover(survey, add_path, list);
}

static void give_up(const Name *name, const char *reason)
{
    if (!kept.has_warned)
        notice_warning("no copy of %s is kept, and maybe of further files: %s", name_in_words(name), reason);
    kept.has_warned = true;
}

/* The undo needs the room more. */
static bool has_room_for(const char *folder, uint64_t size)
{
    struct statvfs disk;
    return statvfs(folder, &disk) == 0 &&
           (disk.f_blocks == 0 || disk.f_bavail * disk.f_frsize >
                                      size + (uint64_t)journal->since[AT_UNIT].block_count * 4096 + MEBIBYTE);
}

static bool copy_regular(int source, const struct stat *status, const char *path)
{
    const int copy =
        open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, (status->st_mode & ACCESSPERMS) | S_IRUSR);
    if (copy < 0)
        return false;
    const bool is_copied = contents_copy(source, copy, status->st_size);
    const int cause = errno;
    close(copy);
    if (!is_copied)
        unlink(path);
    errno = cause;
    return is_copied;
}

static bool copy_link(int file, const char *path)
{
    char text[PATH_MAX + 1] = "";
    return readlinkat(file, "", text, PATH_MAX) > 0 && symlink(text, path) == 0;
}

static bool copy_to(int file, const struct stat *status, Text *path)
{
    if (S_ISDIR(status->st_mode))
        return folder_create(text_string(path));
    char *slash = strrchr(path->bytes, '/');
    *slash = '\0';
    const bool has_folder = folder_create(path->bytes);
    *slash = '/';
    return has_folder && (S_ISREG(status->st_mode) ? copy_regular(file, status, path->bytes)
                                                   : copy_link(file, path->bytes));
}

static void keep(void *context, const Name *name)
{
    Copying *copying = context;
    const char *folder = copying->folder;
    const File *left = store_at(name->now);
    const mode_t type = left != NULL ? left->known.mode : 0;
    const bool has_content = S_ISREG(type) || S_ISLNK(type) || S_ISDIR(type);
    const int file = has_content ? file_open(left, S_ISREG(type) ? O_RDONLY : O_PATH) : -1;
    if (file < 0)
        return;
    struct stat status = {0};
    fstat(file, &status);
    const uint64_t size = S_ISREG(status.st_mode) ? (uint64_t)status.st_size : 0;
    bool is_kept = false;
    Text text = {0};
    if (kept.files == MOST_KEPT_FILES || size > (uint64_t)MOST_KEPT_MEBIBYTES * MEBIBYTE - kept.bytes) {
        text_printf(&text, "the limit is %d MiB and %d files for one program", MOST_KEPT_MEBIBYTES,
                    MOST_KEPT_FILES);
        give_up(name, text_string(&text));
    } else if (!has_room_for(copying->report_folder, size)) {
        give_up(name, "the disk of the report folder is nearly full");
    } else {
        /* The files may come from folders that others cannot read. */
        if (access(folder, F_OK) != 0 && folder_create(folder))
            chmod(folder, S_IRWXU);
        text_printf(&text, "%s%s", folder, name_in_words(name));
        is_kept = copy_to(file, &status, &text);
        if (!is_kept)
            give_up(name, strerror(errno));
    }
    kept.files += is_kept;
    kept.bytes += is_kept ? size : 0;
    text_release(&text);
    close(file);
    copying->has_copies |= is_kept;
}

static void add_label(Text *path, const char *label)
{
    static const char plain[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_.";
    for (size_t i = 0; label[i] != '\0' && i < LONGEST_LABEL; i++)
        text_add_bytes(path, strchr(plain, label[i]) != NULL ? &label[i] : "_", 1);
}

const char *leftovers_keep(const Survey *survey, const char *report_folder, const char *unit,
                           uint64_t attempt, Arena *arena)
{
    /* Process IDs come round again in a folder that many runs share. */
    static uint32_t run;
    if (run == 0)
        run = (uint32_t)random_seed();
    Text path = {0};
    text_printf(&path, "%s/" LEFTOVERS_FOLDER "/", report_folder);
    add_label(&path, session.run.name);
    text_printf(&path, "-%08" PRIx32 "/%u-", run, kept.folders + 1);
    add_label(&path, unit);
    text_printf(&path, "-attempt-%" PRIu64, attempt);
    const char *folder = arena_string(arena, text_string(&path));
    text_release(&path);
    Copying copying = {report_folder, folder, false};
    each_leftover(survey, keep, &copying);
    kept.folders += copying.has_copies;
    return copying.has_copies ? folder : NULL;
}
