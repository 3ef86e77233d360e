#include "preload/linux/folder_views.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/base/vector.h"
#include "preload/linux/mounts.h"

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

typedef enum ViewKind { VIEW_TEMPORARY, VIEW_WORKING, VIEW_MOUNTED } ViewKind;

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
        if (path_is_below(path, views->all.items[i - 1].path))
            return &views->all.items[i - 1];
    }
    return NULL;
}

/* An overlay hides what is mounted under its folder, so each such mount needs a view too. */
static void add_mounted_view(void *views, const char *path, const char *type)
{
    (void)type;
    if (view_around(views, path) != NULL)
        add_view(views, path, VIEW_MOUNTED);
}

/*
 * Files can be renamed only within one overlay, so a folder does without its own where the outer one serves.
 * Without privileges, that one cannot change anything under a folder of another user; chmod() tries it.
 */
static bool outer_view_serves(const Views *views, const View *view)
{
    const View *outer = view_around(views, view->path);
    return outer != NULL && !view->is_mount_point && chmod(view->path, view->status.st_mode & ALLPERMS) == 0;
}

static bool holds_working_folder(const Views *views, const View *outer)
{
    VECTOR_EACH (view, &views->all) {
        if (view->kind == VIEW_WORKING)
            return view == outer || path_is_below(view->path, outer->path);
    }
    return false;
}

static bool cover(const Views *views, const View *view)
{
    char upper[32];
    snprintf(upper, sizeof upper, MOUNTS_SCRATCH "/%d", view->real);
    if (mkdir(upper, S_IRWXU) != 0 ||
        (views->is_privileged && chown(upper, view->status.st_uid, view->status.st_gid) != 0))
        return false;
    chmod(upper, view->status.st_mode & ALLPERMS);
    return mount_overlay(view->real, upper, view->path, holds_working_folder(views, view));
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
    if (is_folder && outer_view_serves(views, view))
        return true;
    /* The folder may be missing, if it lies in a temporary folder that had to start empty. */
    if (access(view->path, F_OK) != 0 && !(is_folder && folder_create(view->path)))
        return view->kind == VIEW_MOUNTED;
    if (!is_folder)
        return mount_bind(view->real, view->path);
    if (cover(views, view))
        return true;
    /* Without privileges, a folder with mounts under it cannot be the lower layer. */
    return may_start_empty(views, view) && mount("librepeat", view->path, "tmpfs", 0, "mode=1777") == 0;
}

static bool mount_all(const Views *views, Text *error)
{
    if (mount("librepeat", MOUNTS_SCRATCH, "tmpfs", 0, "mode=700") != 0) {
        text_printf(error, "mounting a tmpfs: %s", strerror(errno));
        return false;
    }
    const View *view = views->all.items;
    while (view < views->all.items + views->all.count && mount_view(views, view))
        view++;
    const bool is_done = view == views->all.items + views->all.count;
    if (!is_done)
        text_printf(error, "mounting an overlay on %s: %s", view->path, strerror(errno));
    umount2(MOUNTS_SCRATCH, MNT_DETACH);
    return is_done;
}

bool folder_views_mount(const char *temporary_folder, bool is_privileged, Text *error)
{
    Views views = {.is_privileged = is_privileged};
    const char *const temporary[] = {"/tmp", "/var/tmp", "/dev/shm", getenv("TMPDIR"), temporary_folder};
    for (size_t i = 0; i < sizeof temporary / sizeof *temporary; i++)
        add_view(&views, temporary[i], VIEW_TEMPORARY);
    add_view(&views, ".", VIEW_WORKING);
    mounts_each(add_mounted_view, &views);
    const bool is_done = mount_all(&views, error);
    for (size_t i = 0; i < views.all.count; i++)
        close(views.all.items[i].real);
    arena_release(&views.arena);
    return is_done;
}
