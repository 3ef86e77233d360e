#include "preload/rollback/files/users.h"

#include "preload/ipc/session.h"
#include "preload/rollback/files/contents.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The kernel grants a read lease only if nobody can write, and a write lease only if nobody can read either.
 */
static bool could_lease(int file, int kind)
{
    const int opened = file_reopen(file, O_RDONLY);
    if (opened < 0)
        return false;
    /* Should someone break the lease, that must raise a signal which is ignored. */
    const bool is_granted = fcntl(opened, F_SETSIG, SIGURG) == 0 && fcntl(opened, F_SETLEASE, kind) == 0;
    close(opened);
    return is_granted;
}

bool file_is_unused(int file)
{
    return could_lease(file, F_WRLCK);
}

static void add_process(void *context, int folder, const char *name)
{
    (void)folder;
    Users *users = context;
    const pid_t process = (pid_t)strtol(name, NULL, 10);
    if (process <= 0 || process == users->holder || process == users->program || process == getpid() ||
        process == session.guard)
        return;
    Handles handles = {0};
    handles_list(&handles, process);
    for (const Handle *handle = handles.items; handle < handles.items + handles.count; handle++) {
        const FileIdentity identity = status_identity(&handle->status);
        if (handle_can_write(handle))
            text_add_bytes(&users->of_others, (const char *)&identity, sizeof identity);
    }
    handles_release(&handles);
}

bool users_include_other_writer(Users *users, int file)
{
    if (could_lease(file, F_RDLCK))
        return false;
    if (!users->knows_others)
        folder_each(AT_FDCWD, "/proc", add_process, users);
    users->knows_others = true;
    const FileIdentity identity = file_identity(file);
    const FileIdentity *written = (const void *)text_string(&users->of_others);
    for (size_t i = 0; i < users->of_others.length / sizeof *written; i++) {
        if (file_identity_equal(written[i], identity))
            return true;
    }
    return false;
}

static void look_at_holder(Users *users)
{
    if (!users->knows_holder && users->holder != 0)
        handles_list(&users->of_holder, users->holder);
    users->knows_holder = true;
}

bool users_holder_writes_to(Users *users, const char *path)
{
    look_at_holder(users);
    for (size_t i = 0; i < users->of_holder.count; i++) {
        const Handle *handle = &users->of_holder.items[i];
        if (handle->kind == HANDLE_DESCRIPTOR && handle_can_write(handle) && handle->path != NULL &&
            strcmp(handle->path, path) == 0)
            return true;
    }
    return false;
}

unsigned users_count_holder_handles(Users *users, FileIdentity identity)
{
    look_at_holder(users);
    unsigned count = 0;
    for (size_t i = 0; i < users->of_holder.count; i++) {
        const Handle *handle = &users->of_holder.items[i];
        count += handle_can_write(handle) && file_identity_equal(status_identity(&handle->status), identity);
    }
    return count;
}

void users_release(Users *users)
{
    handles_release(&users->of_holder);
    text_release(&users->of_others);
}
