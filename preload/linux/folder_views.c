#include "preload/linux/folder_views.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/base/vector.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

/* Holds the overlays' upper layers while they are set up. It always exists, and no view lies under it. */
#define SCRATCH "/proc/sys"

typedef enum ViewKind { VIEW_TEMPORARY, VIEW_WORKING, VIEW_MOUNTED, VIEW_SHARED } ViewKind;

typedef struct View {
    const char *path;
    ViewKind kind;
    bool is_mount_point;
    int real;
    struct stat status;
} View;

/* Outer folders come first. */
typedef struct Views {
    Vector(View) all;
    bool is_privileged;
    Arena arena;
} Views;

static bool is_below(const char *path, const char *folder)
{
    const size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/';
}

static void add_view(Views *views, const char *given, ViewKind kind)
{
    char path[PATH_MAX];
    if (given == NULL || given[0] == '\0' || realpath(given, path) == NULL || strcmp(path, "/") == 0)
        return;
    size_t at = 0;
    for (; at < views->all.count && strcmp(views->all.items[at].path, path) <= 0; at++) {
        if (strcmp(views->all.items[at].path, path) != 0)
            continue;
        if (kind == VIEW_MOUNTED)
            views->all.items[at].is_mount_point = true;
        else
            views->all.items[at].kind = kind;
        return;
    }
    View view = {
        arena_string(&views->arena, path), kind, kind == VIEW_MOUNTED, open(path, O_PATH | O_CLOEXEC), {0}};
    if (view.real < 0)
        return;
    fstat(view.real, &view.status);
    vector_add_in(&views->arena, &views->all, view);
    memmove(views->all.items + at + 1, views->all.items + at, (views->all.count - 1 - at) * sizeof view);
    views->all.items[at] = view;
}

/* The innermost view around `path`. */
static const View *view_around(const Views *views, const char *path)
{
    for (size_t i = views->all.count; i > 0; i--) {
        if (is_below(path, views->all.items[i - 1].path))
            return &views->all.items[i - 1];
    }
    return NULL;
}

/* An overlay hides what is mounted under its folder, so each such mount needs a view too. */
static void add_mounted_views(Views *views)
{
    Text mounts = {0};
    Text path = {0};
    text_add_file(&mounts, "/proc/self/mounts");
    for (const char *line = text_string(&mounts); (line = strchr(line, ' ')) != NULL;) {
        text_truncate(&path, 0);
        for (line++; *line != ' ' && *line != '\0'; line++) {
            char byte = *line;
            if (byte == '\\') {
                byte = (char)((line[1] - '0') << 6 | (line[2] - '0') << 3 | (line[3] - '0'));
                line += 3;
            }
            text_add_bytes(&path, &byte, 1);
        }
        const View *outer = view_around(views, text_string(&path));
        if (outer != NULL && outer->kind != VIEW_SHARED)
            add_view(views, text_string(&path), VIEW_MOUNTED);
        line += strcspn(line, "\n");
    }
    text_release(&path);
    text_release(&mounts);
}

/*
 * Files can be renamed only within one overlay, so a folder does without its own where the outer one serves.
 * Without privileges, that one cannot change anything under a folder of another user; chmod() tries it.
 */
static bool outer_view_serves(const Views *views, const View *view)
{
    const View *outer = view_around(views, view->path);
    return outer != NULL && outer->kind != VIEW_SHARED && !view->is_mount_point &&
           chmod(view->path, view->status.st_mode & ALLPERMS) == 0;
}

static bool mount_overlay(const Views *views, const View *view)
{
    char upper[64];
    char work[64];
    snprintf(upper, sizeof upper, SCRATCH "/upper%d", view->real);
    snprintf(work, sizeof work, SCRATCH "/work%d", view->real);
    if (mkdir(upper, S_IRWXU) != 0 || mkdir(work, S_IRWXU) != 0)
        return false;
    if (views->is_privileged && chown(upper, view->status.st_uid, view->status.st_gid) != 0)
        return false;
    chmod(upper, view->status.st_mode & ALLPERMS);
    /* The first lets old folders be renamed and keeps hard links together, but it needs full privileges. */
    static const char *const variants[] = {",redirect_dir=on,index=on", ",userxattr", ""};
    for (size_t i = views->is_privileged ? 0 : 1; i < sizeof variants / sizeof *variants; i++) {
        char layers[256];
        snprintf(layers, sizeof layers, "lowerdir=/proc/self/fd/%d,upperdir=%s,workdir=%s%s", view->real,
                 upper, work, variants[i]);
        if (mount("librepeat", view->path, "overlay", 0, layers) == 0)
            return true;
    }
    return false;
}

static bool mount_real(const View *view)
{
    char source[64];
    snprintf(source, sizeof source, "/proc/self/fd/%d", view->real);
    return mount(source, view->path, NULL, MS_BIND | MS_REC, NULL) == 0;
}

/* A temporary folder may start empty, and so may what is mounted under it. */
static bool may_start_empty(const Views *views, const View *view)
{
    while (view != NULL && view->kind == VIEW_MOUNTED)
        view = view_around(views, view->path);
    return view != NULL && view->kind == VIEW_TEMPORARY;
}

static bool mount_view(const Views *views, const View *view)
{
    const bool is_folder = S_ISDIR(view->status.st_mode);
    if (view->kind != VIEW_SHARED && is_folder && outer_view_serves(views, view))
        return true;
    /* The folder may be missing, if it lies in a temporary folder that had to start empty. */
    if (access(view->path, F_OK) != 0 && !(is_folder && folder_create(view->path)))
        return view->kind == VIEW_MOUNTED;
    if (view->kind == VIEW_SHARED || !is_folder)
        return mount_real(view);
    if (mount_overlay(views, view))
        return true;
    /* Without privileges, a folder with mounts under it cannot be the lower layer. */
    return may_start_empty(views, view) && mount("librepeat", view->path, "tmpfs", 0, "mode=1777") == 0;
}

static bool mount_all(const Views *views, Text *error)
{
    if (mount("librepeat", SCRATCH, "tmpfs", 0, "mode=700") != 0) {
        text_printf(error, "mounting a tmpfs: %s", strerror(errno));
        return false;
    }
    const View *view = views->all.items;
    while (view < views->all.items + views->all.count && mount_view(views, view))
        view++;
    const bool is_done = view == views->all.items + views->all.count;
    if (!is_done)
        text_printf(error, "mounting an overlay on %s: %s", view->path, strerror(errno));
    umount2(SCRATCH, MNT_DETACH);
    return is_done;
}

bool folder_views_mount(const char *temporary_folder, const char *const *shared_paths, bool is_privileged,
                        Text *error)
{
    Views views = {.is_privileged = is_privileged};
    const char *const temporary[] = {"/tmp", "/var/tmp", "/dev/shm", getenv("TMPDIR"), temporary_folder};
    for (size_t i = 0; i < sizeof temporary / sizeof *temporary; i++)
        add_view(&views, temporary[i], VIEW_TEMPORARY);
    add_view(&views, ".", VIEW_WORKING);
    for (const char *const *path = shared_paths; path != NULL && *path != NULL; path++)
        add_view(&views, *path, VIEW_SHARED);
    add_mounted_views(&views);
    const bool is_done = mount_all(&views, error);
    for (size_t i = 0; i < views.all.count; i++)
        close(views.all.items[i].real);
    arena_release(&views.arena);
    return is_done;
}
