#include "preload/rollback/files/handles.h"

#include "preload/linux/handles.h"

#include <errno.h>
#include <unistd.h>

static Handles recorded;

void handles_record(void)
{
    const int saved_errno = errno;
    handles_list(&recorded, 0);
    errno = saved_errno;
}

static bool is_same_handle(const Handle *first, const Handle *second)
{
    if (first->kind != second->kind || first->descriptor != second->descriptor ||
        first->address != second->address)
        return false;
    return first->kind == HANDLE_MAPPING
               ? first->mapped_inode == second->mapped_inode && first->length == second->length
               : file_identity_equal(status_identity(&first->status), status_identity(&second->status));
}

/* NULL when it has been closed since, as it can be without isolation. */
static const Handle *find_present(const Handles *present, const Handle *old)
{
    for (const Handle *handle = present->items; handle < present->items + present->count; handle++) {
        if (is_same_handle(handle, old))
            return handle;
    }
    return NULL;
}

/* A file that was left alone has moved on, and writing at its old offset would spoil it. */
static bool is_as_recorded(const Handle *old, const struct stat *status)
{
    if (!S_ISREG(old->status.st_mode))
        return S_ISDIR(status->st_mode);
    return S_ISREG(status->st_mode) && status->st_size == old->status.st_size &&
           ((status->st_mtim.tv_sec == old->status.st_mtim.tv_sec &&
             status->st_mtim.tv_nsec == old->status.st_mtim.tv_nsec) ||
            (geteuid() != 0 && status->st_uid != geteuid()));
}

static void follow(Handle *old, const Handle *present)
{
    struct stat named;
    if (lstat(old->path, &named) != 0 || !is_as_recorded(old, &named))
        return;
    if (!file_identity_equal(status_identity(&named), status_identity(&old->status))) {
        if (present->path == NULL && handle_reopen(old)) {
            old->status = named;
            old->mapped_inode = named.st_ino;
        }
    } else if (old->kind == HANDLE_DESCRIPTOR && handle_can_write(old) && !handle_is_output(&recorded, old)) {
        lseek(old->descriptor, old->offset, SEEK_SET);
    }
}

void handles_follow_restore(void)
{
    const int saved_errno = errno;
    Handles present = {0};
    handles_list(&present, 0);
    for (Handle *old = recorded.items; old < recorded.items + recorded.count; old++) {
        const Handle *handle = old->path != NULL ? find_present(&present, old) : NULL;
        if (handle != NULL)
            follow(old, handle);
    }
    handles_release(&present);
    errno = saved_errno;
}
