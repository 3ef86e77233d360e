#include "preload/sandbox/sandbox.h"

#include "preload/ipc/session.h"
#include "preload/linux/handles.h"
#include "preload/linux/namespaces.h"

#include <errno.h>
#include <string.h>

/* A handle from before the mounts would write through to the real file. */
static bool move_handles_inside(const Handles *handles, Text *error)
{
    for (const Handle *handle = handles->items; handle < handles->items + handles->count; handle++) {
        struct stat seen;
        if (handle->path == NULL || handle_is_output(handles, handle) || lstat(handle->path, &seen) != 0 ||
            file_identity_equal(status_identity(&seen), status_identity(&handle->status)))
            continue;
        if (!handle_reopen(handle) && handle_can_write(handle)) {
            text_printf(
                error,
                "REPEAT_SANDBOX cannot be used here: %s is open for writing and cannot be opened again "
                "in the sandbox: %s; open it inside the unit, or set REPEAT_SCOPE=process",
                handle->path, strerror(errno));
            return false;
        }
    }
    return true;
}

bool sandbox_enter(Text *error)
{
    /* TMPDIR may name a job's folder by now; the user's own is the one around the jobs' folder. */
    Text temporary = {0};
    if (session.jobs_folder != NULL)
        text_add_bytes(&temporary, session.jobs_folder,
                       (size_t)(path_base_name(session.jobs_folder) - session.jobs_folder));
    Handles handles = {0};
    handles_list(&handles, 0);
    const bool is_inside =
        namespaces_enter(&(NamespaceOptions){.temporary_folder = text_string(&temporary)}, error) &&
        move_handles_inside(&handles, error);
    handles_release(&handles);
    text_release(&temporary);
    return is_inside;
}
