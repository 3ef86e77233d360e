#include "inspect/lib/sandbox/folder_copy.h"

#include "inspect/lib/paths.h"
#include "preload/base/files.h"
#include "preload/base/vector.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_COPIES = 300, LARGEST_COPY = 1 << 20, MOST_BYTES = 8 << 20, MOST_LINKS_ABOVE = 100 };

typedef struct Copier {
    Arena *arena;
    const char *root;
    const char *folder; /* that is being listed */
    size_t entries;
    off_t bytes;
    Vector(const char *) subfolders; /* so that the upper levels come first */
} Copier;

static const char *copy_of(const Copier *copier, const char *path)
{
    return path_printf(copier->arena, "%s%s", copier->root, path);
}

static bool copy_file(const char *path, const char *target, const struct stat *status)
{
    const int real = open(path, O_RDONLY | O_CLOEXEC);
    if (real < 0)
        return false;
    const int copy = open(target, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    const bool is_copied = copy >= 0 &&
                           sendfile(copy, real, NULL, (size_t)status->st_size) == status->st_size &&
                           fchmod(copy, status->st_mode & ACCESSPERMS) == 0 &&
                           futimens(copy, (const struct timespec[]){status->st_atim, status->st_mtim}) == 0;
    if (copy >= 0 && close(copy) == 0 && !is_copied)
        unlink(target);
    close(real);
    return is_copied;
}

static void copy_entry(void *context, int folder, const char *name)
{
    Copier *copier = context;
    const char *path = path_join(copier->arena, copier->folder, name);
    const char *target = copy_of(copier, path);
    char link[PATH_MAX] = "";
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return;
    const bool has_room = copier->entries++ < MOST_COPIES;
    if (S_ISDIR(status.st_mode)) {
        vector_add_in(copier->arena, &copier->subfolders, path);
    } else if (has_room && S_ISREG(status.st_mode) && (status.st_mode & S_IXUSR) == 0 &&
               status.st_size <= LARGEST_COPY && copier->bytes < MOST_BYTES &&
               copy_file(path, target, &status)) {
        copier->bytes += status.st_size;
    } else {
        const bool is_link = S_ISLNK(status.st_mode) && readlinkat(folder, name, link, sizeof link - 1) > 0;
        (void)!symlink(is_link ? link : path, target);
    }
}

/* The one that leads to the working folder is there already. */
static void link_entry(void *context, int folder, const char *name)
{
    (void)folder;
    Copier *copier = context;
    if (copier->entries++ >= MOST_LINKS_ABOVE)
        return;
    const char *path = path_join(copier->arena, copier->folder, name);
    (void)!symlink(path, copy_of(copier, path));
}

/* TMPDIR, and so the copy itself, may lie in the working folder. */
static bool is_worth_copying(const Copier *copier, const char *folder)
{
    return copier->entries < MOST_COPIES && strcmp(path_base_name(folder), ".git") != 0 &&
           strncmp(copier->root, folder, strlen(folder)) != 0;
}

bool folder_copy_enter(Arena *arena, const char *root, const char *folder)
{
    Copier copier = {.arena = arena, .root = root, .folder = folder};
    if (!folder_create(copy_of(&copier, folder)))
        return false;
    folder_each(AT_FDCWD, folder, copy_entry, &copier);
    for (size_t i = 0; i < copier.subfolders.count; i++) {
        const char *path = copier.folder = copier.subfolders.items[i];
        if (is_worth_copying(&copier, path) && mkdir(copy_of(&copier, path), ACCESSPERMS) == 0)
            folder_each(AT_FDCWD, path, copy_entry, &copier);
        else
            (void)!symlink(path, copy_of(&copier, path));
    }
    for (copier.folder = folder; copier.folder[1] != '\0';) {
        copier.folder = path_folder(arena, copier.folder);
        copier.entries = 0;
        folder_each(AT_FDCWD, copier.folder, link_entry, &copier);
    }
    return chdir(copy_of(&copier, folder)) == 0;
}
