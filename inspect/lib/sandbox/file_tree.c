#include "inspect/lib/sandbox/file_tree.h"

#include "inspect/lib/paths.h"
#include "preload/base/files.h"
#include "preload/linux/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#define NEW_ROOT MOUNTS_SCRATCH "/root"

enum { SEARCH_DEPTH = 3, MOST_FOUND_FOLDERS = 64, MOST_SPARE_OVERLAYS = 48, MOST_COPIED_BYTES = 8 << 20 };

static bool is_at_or_below(const char *path, const char *folder)
{
    return strcmp(path, folder) == 0 || path_is_below(path, folder);
}

/* Devices and the kernel's own files do not work through an overlay. */
static bool holds_files(const char *path)
{
    return is_at_or_below(path, "/dev/shm") ||
           !(is_at_or_below(path, "/dev") || is_at_or_below(path, "/proc") || is_at_or_below(path, "/sys"));
}

static const char *entry_path(Arena *arena, const char *folder, const char *name)
{
    return path_printf(arena, "%s/%s", folder[1] == '\0' ? "" : folder, name);
}

typedef struct Mounts {
    Arena *arena;
    Words paths;
} Mounts;

/* A look into an automounter's folder would mount something. */
static void take_mount(void *context, const char *path, const char *type)
{
    Mounts *mounts = context;
    const bool is_needed = holds_files(path) || strchr(path + 1, '/') == NULL;
    if (is_needed && strcmp(type, "autofs") != 0)
        words_add_once(mounts->arena, &mounts->paths, path);
}

static Words list_mounts(Arena *arena)
{
    Mounts mounts = {.arena = arena};
    mounts_each(take_mount, &mounts);
    return mounts.paths;
}

/* Finding the folders that can be written. */

typedef struct Search {
    Arena *arena;
    Words *found;
    const char *folder;
    dev_t device;
    int depth; /* that is left */
} Search;

static void search_entry(void *context, int folder, const char *name)
{
    Search below = *(const Search *)context;
    struct stat status;
    if (below.found->count >= MOST_FOUND_FOLDERS ||
        fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT) != 0 ||
        !S_ISDIR(status.st_mode) || status.st_dev != below.device)
        return;
    below.folder = entry_path(below.arena, below.folder, name);
    if (faccessat(folder, name, W_OK, 0) == 0)
        words_add(below.arena, below.found, below.folder);
    else if (--below.depth > 0)
        folder_each(folder, name, search_entry, &below);
}

/* A path that does not exist yet stands for its folder, and so does a file. */
static void add_if_writable(Arena *arena, Words *folders, const char *path)
{
    char real[PATH_MAX];
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISDIR(status.st_mode))
        path = path_folder(arena, path);
    if (access(path, W_OK) == 0 && realpath(path, real) != NULL && holds_files(real))
        words_add_once(arena, folders, real);
}

Words file_tree_find_writable_folders(Arena *arena)
{
    Words found = {0};
    add_if_writable(arena, &found, "/tmp");
    add_if_writable(arena, &found, "/var/tmp");
    const Words mounts = list_mounts(arena);
    VECTOR_EACH (path, &mounts) {
        struct stat status;
        if (holds_files(*path) && access(*path, W_OK) != 0 && errno == EACCES && stat(*path, &status) == 0)
            folder_each(
                AT_FDCWD, *path, search_entry,
                &(Search){arena, &found, *path, status.st_dev, (*path)[1] == '\0' ? SEARCH_DEPTH : 1});
    }
    return found;
}

void file_tree_add_named_folders(Arena *arena, Words *folders, const Invocation *invocation)
{
    add_if_writable(arena, folders, ".");
    const Words lists[] = {invocation->command, invocation->environment};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        VECTOR_EACH (word, &lists[i]) {
            const char *sign = strchr(*word, '=');
            const char *value = sign != NULL ? sign + 1 : *word;
            if ((value[0] == '/' || value[0] == '.') && strchr(value, ':') == NULL)
                add_if_writable(arena, folders, value);
        }
    }
}

/* Building the tree under NEW_ROOT. The real one stays as it is meanwhile. */

typedef struct Builder {
    Arena *arena;
    const FileTree *tree;
    Words mounts;
    unsigned layers;
    unsigned spare_overlays;
    off_t copied_bytes;
    const char *failed_path;
    int failure;
} Builder;

/* What stands at a path of the new tree before it is shown. */
typedef enum Ground { GROUND_PLACEHOLDER, GROUND_READ_ONLY } Ground;

static void show(Builder *builder, const char *path, Ground ground);

static const char *new_path(const Builder *builder, const char *path)
{
    return path_printf(builder->arena, NEW_ROOT "%s", path);
}

static bool any_below(Words paths, const char *folder)
{
    VECTOR_EACH (path, &paths) {
        if (path_is_below(*path, folder))
            return true;
    }
    return false;
}

static bool leads_to_writable(const Builder *builder, const char *folder)
{
    return words_include(builder->tree->writable_folders, folder) ||
           any_below(builder->tree->writable_folders, folder);
}

static bool has_mount_between(const Builder *builder, const char *folder, const char *path)
{
    VECTOR_EACH (mount, &builder->mounts) {
        if (path_is_below(*mount, folder) && path_is_below(path, *mount))
            return true;
    }
    return false;
}

static void show_mounts_below(Builder *builder, const char *folder, Ground ground)
{
    VECTOR_EACH (mount, &builder->mounts) {
        if (path_is_below(*mount, folder) && !has_mount_between(builder, folder, *mount))
            show(builder, *mount, ground);
    }
}

/* Only the owner of a file, or whoever is privileged over it, may open it so. */
static bool is_ours(const char *path)
{
    const int file = open(path, O_RDONLY | O_NOATIME | O_CLOEXEC);
    return file >= 0 && close(file) == 0;
}

/* The copy of another user's folder is ours, so its owner gets the rights that we have in the real one. */
static void copy_attributes(const char *real, const char *copy)
{
    struct stat status;
    if (stat(real, &status) != 0)
        return;
    mode_t mode = status.st_mode & ALLPERMS;
    if (is_ours(real))
        (void)!chown(copy, status.st_uid, status.st_gid);
    else
        mode = (mode & ~(mode_t)S_IRWXU) | (access(real, R_OK) == 0 ? S_IRUSR : 0) |
               (access(real, W_OK) == 0 ? S_IWUSR : 0) | (access(real, X_OK) == 0 ? S_IXUSR : 0);
    chmod(copy, mode);
    utimensat(AT_FDCWD, copy, (const struct timespec[]){status.st_atim, status.st_mtim}, 0);
}

static bool make_way(const Builder *builder, const char *top, const char *upper, const char *folder)
{
    const bool is_top = strcmp(folder, top) == 0;
    const char *copy = path_printf(builder->arena, "%s/%s", upper, folder + strlen(top));
    if (access(copy, F_OK) == 0)
        return true;
    if ((!is_top && !make_way(builder, top, upper, path_folder(builder->arena, folder))) ||
        mkdir(copy, S_IRWXU) != 0)
        return false;
    copy_attributes(folder, copy);
    return true;
}

static bool overlay(Builder *builder, const char *path, int real)
{
    const char *upper = path_printf(builder->arena, MOUNTS_SCRATCH "/%u", builder->layers++);
    if (!make_way(builder, path, upper, path))
        return false;
    VECTOR_EACH (folder, &builder->tree->writable_folders) {
        if (path_is_below(*folder, path) && !words_include(builder->mounts, *folder) &&
            !has_mount_between(builder, path, *folder))
            make_way(builder, path, upper, *folder);
    }
    return mount_overlay(real, upper, new_path(builder, path), builder->tree->has_true_devices);
}

/* A mount that a later one has covered is missing, and so is a file that has just been removed. */
static void bind_read_only(Builder *builder, const char *path, int real)
{
    const char *target = new_path(builder, path);
    struct mount_attr read_only = {.attr_set = MOUNT_ATTR_RDONLY};
    if (mount_bind(real, target)
            ? mount_setattr(AT_FDCWD, target, AT_RECURSIVE, &read_only, sizeof read_only) == 0
            : errno == ENOENT)
        return;
    builder->failed_path = path;
    builder->failure = errno;
}

typedef struct Listing {
    Builder *builder;
    const char *folder;
} Listing;

static bool copy_file(Builder *builder, const char *path, const struct stat *status, int copy)
{
    if (!S_ISREG(status->st_mode) || (status->st_mode & S_IXUSR) != 0 ||
        builder->copied_bytes + status->st_size > MOST_COPIED_BYTES || access(path, W_OK) != 0)
        return false;
    builder->copied_bytes += status->st_size;
    const int real = open(path, O_RDONLY | O_CLOEXEC);
    if (real < 0)
        return false;
    const bool is_copied = sendfile(copy, real, NULL, (size_t)status->st_size) == status->st_size;
    close(real);
    copy_attributes(path, new_path(builder, path));
    return is_copied;
}

static void rebuild_entry(void *context, int folder, const char *name)
{
    const Listing *listing = context;
    Builder *builder = listing->builder;
    const char *path = entry_path(builder->arena, listing->folder, name);
    const char *target = new_path(builder, path);
    struct stat status;
    char link[PATH_MAX] = "";
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT) != 0)
        return;
    if (S_ISLNK(status.st_mode)) {
        if (readlinkat(folder, name, link, sizeof link - 1) > 0)
            (void)!symlink(link, target);
    } else if (S_ISDIR(status.st_mode)) {
        if (mkdir(target, S_IRWXU) == 0)
            show(builder, path, GROUND_PLACEHOLDER);
    } else {
        const int copy = open(target, O_WRONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
        if (copy >= 0 && !copy_file(builder, path, &status, copy))
            show(builder, path, GROUND_PLACEHOLDER);
        close(copy);
    }
}

/* An empty folder in memory, which gets the real one's entries. */
static bool rebuild(Builder *builder, const char *path)
{
    if (mount("librepeat", new_path(builder, path), "tmpfs", 0, NULL) != 0)
        return false;
    folder_each(AT_FDCWD, path, rebuild_entry, &(Listing){builder, path});
    copy_attributes(path, new_path(builder, path));
    return true;
}

static void show_if_wanted(void *context, int folder, const char *name)
{
    (void)folder;
    const Listing *listing = context;
    Builder *builder = listing->builder;
    const char *path = entry_path(builder->arena, listing->folder, name);
    if (leads_to_writable(builder, path) || words_include(builder->mounts, path) ||
        any_below(builder->mounts, path))
        show(builder, path, GROUND_READ_ONLY);
}

/* False when the folder is to be read-only. */
static bool show_writable(Builder *builder, const char *path, int real)
{
    const bool has_mounts = any_below(builder->mounts, path);
    const bool is_writable = access(path, W_OK) == 0;
    const bool is_needed =
        has_mounts || words_include(builder->mounts, path) || leads_to_writable(builder, path);
    if (is_needed ? !is_writable && !leads_to_writable(builder, path)
                  : !is_writable || builder->spare_overlays++ >= MOST_SPARE_OVERLAYS)
        return false;
    if ((!has_mounts || builder->tree->is_privileged) && overlay(builder, path, real)) {
        show_mounts_below(builder, path, GROUND_PLACEHOLDER);
        return true;
    }
    return has_mounts && is_writable && rebuild(builder, path);
}

static void show(Builder *builder, const char *path, Ground ground)
{
    const int real = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (real < 0)
        return;
    struct stat status;
    const bool is_plain_folder = holds_files(path) && fstat(real, &status) == 0 && S_ISDIR(status.st_mode);
    if (strcmp(path, "/proc") != 0 && !(is_plain_folder && show_writable(builder, path, real))) {
        if (ground == GROUND_PLACEHOLDER)
            bind_read_only(builder, path, real);
        if (!is_plain_folder || !any_below(builder->tree->writable_folders, path) ||
            !folder_each(AT_FDCWD, path, show_if_wanted, &(Listing){builder, path}))
            show_mounts_below(builder, path, GROUND_READ_ONLY);
    }
    close(real);
}

static bool fail(const char *step, const char *path, Text *error)
{
    text_printf(error, "%s %s: %s", step, path, strerror(errno));
    return false;
}

static bool build(Arena *arena, FileTree *tree, Text *error)
{
    Builder builder = {.arena = arena, .tree = tree, .mounts = list_mounts(arena)};
    if (mount("librepeat", MOUNTS_SCRATCH, "tmpfs", 0,
              arena_printf(arena, "mode=700,size=%" PRIu64, tree->room)) != 0 ||
        mkdir(NEW_ROOT, S_IRWXU) != 0)
        return fail("mounting a tmpfs on", MOUNTS_SCRATCH, error);
    tree->is_privileged = mounts_are_privileged();
    show(&builder, "/", GROUND_PLACEHOLDER);
    errno = builder.failure;
    if (builder.failed_path != NULL)
        return fail("it takes Linux 5.12 or later; protecting", builder.failed_path, error);
    if (tree->has_own_processes
            ? mount("proc", NEW_ROOT "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL) != 0
            : mount("/proc", NEW_ROOT "/proc", NULL, MS_BIND | MS_REC, NULL) != 0 ||
                  umount2(NEW_ROOT MOUNTS_SCRATCH, MNT_DETACH) != 0)
        return fail("mounting", "/proc", error);
    if (access("/tmp", W_OK) == 0 && access(NEW_ROOT "/tmp", W_OK) != 0)
        return fail("it takes overlayfs; making a view of", "/tmp", error);
    /* A root that is also mounted on the old one does not count as a chroot, which rules out namespaces. */
    return (chdir(NEW_ROOT) == 0 && mount(".", "/", NULL, MS_MOVE, NULL) == 0 && chroot(".") == 0) ||
           fail("entering", "the new root", error);
}

bool file_tree_enter(Arena *arena, FileTree *tree, Text *error)
{
    int *shared = arena_alloc(arena, tree->shared.count + 1, sizeof *shared);
    for (size_t i = 0; i < tree->shared.count; i++)
        shared[i] = open(tree->shared.items[i], O_PATH | O_CLOEXEC);
    if (!build(arena, tree, error))
        return false;
    /* Nothing real can be changed at this point. */
    VECTOR_EACH (path, &tree->hidden) {
        folder_remove(*path);
        if (faccessat(AT_FDCWD, *path, F_OK, AT_SYMLINK_NOFOLLOW) == 0) {
            text_printf(error, "%s cannot be hidden", *path);
            return false;
        }
    }
    VECTOR_EACH (path, &tree->made) {
        if (!folder_create(*path))
            return fail("creating", *path, error);
    }
    for (size_t i = 0; i < tree->shared.count; i++) {
        if (shared[i] >= 0 && !mount_bind(shared[i], tree->shared.items[i]) && errno != ENOENT)
            return fail("sharing", tree->shared.items[i], error);
        close(shared[i]);
    }
    return true;
}
