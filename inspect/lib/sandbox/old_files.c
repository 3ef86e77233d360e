#include "inspect/lib/sandbox/old_files.h"

#include "inspect/lib/paths.h"
#include "preload/base/files.h"
#include "preload/base/table.h"
#include "preload/base/vector.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SPARE_NAME ".librepeat-sandbox"

enum { MOST_VISITS = 5000, MOST_RENEWED = 500, LARGEST_RENEWED = 1 << 20, MOST_BYTES = 16 << 20 };

typedef struct Renewal {
    Arena *arena;
    dev_t device; /* what is mounted under the folder may be real */
    size_t visits;
    size_t renewed;
    off_t bytes;
    Table(const char) first_links; /* by inode */
} Renewal;

/* One folder, whose entries are listed before any is changed. */
typedef struct Folder {
    Renewal *renewal;
    const char *path;
    Vector(const char *) names;
} Folder;

static void add_name(void *context, int parent, const char *name)
{
    (void)parent;
    Folder *folder = context;
    vector_add_in(folder->renewal->arena, &folder->names, arena_string(folder->renewal->arena, name));
}

static bool can_afford(Renewal *renewal, size_t count, off_t bytes)
{
    if (bytes > LARGEST_RENEWED || renewal->renewed + count > MOST_RENEWED ||
        renewal->bytes + bytes > MOST_BYTES)
        return false;
    renewal->renewed += count;
    renewal->bytes += bytes;
    return true;
}

static void link_again(Renewal *renewal, const char *path, const struct stat *status)
{
    const Key inode = key_mix(status->st_dev, status->st_ino);
    const char *first = table_find(&renewal->first_links, inode);
    const char *spare = path_printf(renewal->arena, "%s" SPARE_NAME, path);
    if (first == NULL)
        table_add(&renewal->first_links, inode, path);
    else if (can_afford(renewal, 1, status->st_size) && link(first, spare) == 0 && rename(spare, path) != 0)
        unlink(spare);
}

/* Its subfolders are new already, so all its entries can be moved. */
static bool renew_folder(const Folder *folder, const struct stat *status)
{
    Arena *arena = folder->renewal->arena;
    const char *spare = path_printf(arena, "%s" SPARE_NAME, folder->path);
    if (mkdir(spare, S_IRWXU) != 0)
        return false;
    size_t moved = 0;
    const char *const *names = folder->names.items;
    while (moved < folder->names.count &&
           rename(path_join(arena, folder->path, names[moved]), path_join(arena, spare, names[moved])) == 0)
        moved++;
    chmod(spare, status->st_mode & ALLPERMS);
    utimensat(AT_FDCWD, spare, (const struct timespec[]){status->st_atim, status->st_mtim}, 0);
    if (moved == folder->names.count && rename(spare, folder->path) == 0)
        return true;
    while (moved-- > 0)
        rename(path_join(arena, spare, names[moved]), path_join(arena, folder->path, names[moved]));
    rmdir(spare);
    return false;
}

/* `status` is NULL for a folder that is to stay. True if it is new afterwards. */
static bool visit(Renewal *renewal, const char *path, const struct stat *status)
{
    Folder folder = {.renewal = renewal, .path = path};
    bool can_move_all = folder_each(AT_FDCWD, path, add_name, &folder);
    off_t bytes = 0;
    VECTOR_EACH (name, &folder.names) {
        const char *inner = path_join(renewal->arena, path, *name);
        struct stat entry;
        if (renewal->visits++ >= MOST_VISITS || lstat(inner, &entry) != 0)
            return false;
        /* The history of a project would use up all visits. */
        if (entry.st_dev != renewal->device || strcmp(*name, ".git") == 0)
            can_move_all = false;
        else if (S_ISDIR(entry.st_mode))
            can_move_all &= visit(renewal, inner, &entry);
        else if (entry.st_nlink > 1)
            link_again(renewal, inner, &entry);
        bytes += S_ISREG(entry.st_mode) ? entry.st_size : 0;
    }
    return status != NULL && can_move_all && can_afford(renewal, folder.names.count + 1, bytes) &&
           renew_folder(&folder, status);
}

void old_files_renew(Arena *arena, const char *folder)
{
    struct stat status;
    if (stat(folder, &status) != 0)
        return;
    Renewal renewal = {.arena = arena, .device = status.st_dev};
    visit(&renewal, folder, NULL);
    table_release(&renewal.first_links);
}

void old_files_join_scratch(Arena *arena, const char *scratch, const char *folder)
{
    struct stat own;
    struct stat other;
    if (stat(folder, &own) != 0 || stat(scratch, &other) != 0 || own.st_dev == other.st_dev)
        return;
    /* Beside the folder if it can be, as a test may list its own. */
    const char *parent = path_folder(arena, folder);
    const bool fits_beside = stat(parent, &other) == 0 && other.st_dev == own.st_dev;
    const char *place = path_join(arena, fits_beside ? parent : folder, SPARE_NAME);
    if (mkdir(place, S_IRWXU) == 0 && rmdir(scratch) == 0)
        (void)!symlink(place, scratch);
}
