#include "preload/rollback/files/leftovers.h"

#include "preload/contract/run_labels.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { MOST_KEPT_MEBIBYTES = 64, MOST_KEPT_FILES = 10000, MEBIBYTE = 1024 * 1024, LONGEST_LABEL = 80 };

static struct {
    uint64_t bytes;
    unsigned files;
    unsigned folders;
    bool has_warned;
} kept;

Leftovers leftovers_list(Arena *arena)
{
    const Journal *journal = &journals[AT_UNIT];
    const char **end =
        (const char **)arena_alloc(arena, journal->binding_count + 1, sizeof *end) + journal->binding_count;
    const char **first = end;
    for (const Binding *binding = journal->bindings; binding != NULL; binding = binding->next) {
        if (binding_needs_undo(binding))
            *--first = arena_string(arena, name_path(binding->name));
    }
    return (Leftovers){.paths = first, .count = (size_t)(end - first)};
}

static void give_up(const Binding *binding, const char *reason)
{
    if (!kept.has_warned)
        notice_warning("no copy of %s is kept, and maybe of further files: %s", name_path(binding->name),
                       reason);
    kept.has_warned = true;
}

/* The undo needs the room more. */
static bool has_room_for(const char *folder, uint64_t size)
{
    struct statvfs disk;
    return statvfs(folder, &disk) == 0 &&
           (disk.f_blocks == 0 ||
            disk.f_bavail * disk.f_frsize > size + journals[AT_UNIT].saved_bytes + MEBIBYTE);
}

static bool copy_regular(int file, const struct stat *status, const char *path)
{
    const int source = file_reopen(file, O_RDONLY);
    if (source < 0)
        return false;
    Text content = {0};
    text_add_file_part(&content, source, 0, (size_t)status->st_size);
    close(source);
    const int copy =
        open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, (status->st_mode & ACCESSPERMS) | S_IRUSR);
    const bool is_copied = copy >= 0 && write_unnoticed(copy, content.bytes, content.length);
    const int cause = errno;
    if (copy >= 0)
        close(copy);
    if (copy >= 0 && !is_copied)
        unlink(path);
    text_release(&content);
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

static bool keep(const Binding *binding, const char *report_folder, const char *folder)
{
    const bool has_content = S_ISREG(binding->type) || S_ISLNK(binding->type) || S_ISDIR(binding->type);
    const int file = has_content && binding_needs_undo(binding) ? binding_open(binding) : -1;
    if (file < 0)
        return false;
    struct stat status = {0};
    fstat(file, &status);
    const uint64_t size = S_ISREG(status.st_mode) ? (uint64_t)status.st_size : 0;
    bool is_kept = false;
    Text text = {0};
    if (kept.files == MOST_KEPT_FILES || size > (uint64_t)MOST_KEPT_MEBIBYTES * MEBIBYTE - kept.bytes) {
        text_printf(&text, "the limit is %d MiB and %d files for one program", MOST_KEPT_MEBIBYTES,
                    MOST_KEPT_FILES);
        give_up(binding, text_string(&text));
    } else if (!has_room_for(report_folder, size)) {
        give_up(binding, "the disk of the report folder is nearly full");
    } else {
        /* The files may come from folders that others cannot read. */
        if (access(folder, F_OK) != 0 && folder_create(folder))
            chmod(folder, S_IRWXU);
        text_printf(&text, "%s%s", folder, name_path(binding->name));
        is_kept = copy_to(file, &status, &text);
        if (!is_kept)
            give_up(binding, strerror(errno));
    }
    kept.files += is_kept;
    kept.bytes += is_kept ? size : 0;
    text_release(&text);
    close(file);
    return is_kept;
}

static void add_label(Text *path, const char *label)
{
    static const char plain[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_.";
    for (size_t i = 0; label[i] != '\0' && i < LONGEST_LABEL; i++)
        text_add_bytes(path, strchr(plain, label[i]) != NULL ? &label[i] : "_", 1);
}

const char *leftovers_keep(const char *report_folder, const char *unit, uint64_t attempt, Arena *arena)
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
    bool has_copies = false;
    for (const Binding *binding = journals[AT_UNIT].bindings; binding != NULL; binding = binding->next)
        has_copies |= keep(binding, report_folder, folder);
    kept.folders += has_copies;
    return has_copies ? folder : NULL;
}
