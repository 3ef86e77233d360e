#include "preload/sandbox/sandbox.h"

#include "preload/base/vector.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/linux/folder_views.h"
#include "preload/linux/handles.h"
#include "preload/linux/namespaces.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

/* A handle from before the mounts would write through to the real file. */
static bool move_handles_inside(const Handles *handles, Text *error)
{
    VECTOR_EACH (handle, &handles->all) {
        struct stat seen;
        if (handle->path == NULL || handle_is_output(handles, handle) || lstat(handle->path, &seen) != 0 ||
            file_identity_equal(status_identity(&seen), status_identity(&handle->status)))
            continue;
        if (!handle_reopen(handle) && handle_can_write(handle)) {
            text_printf(error,
                        "%s is open for writing and cannot be opened again "
                        "in the sandbox: %s; open it inside the unit, or set REPEAT_SCOPE=process",
                        handle->path, strerror(errno));
            return false;
        }
    }
    return true;
}

static bool enter_namespaces(const char *temporary_folder, Text *error)
{
    char working_folder[PATH_MAX];
    if (getcwd(working_folder, sizeof working_folder) == NULL || strcmp(working_folder, "/") == 0) {
        text_add(error, "the working folder is / or has been removed; run the tests from another folder");
        return false;
    }
    if (process_has_threads()) {
        text_add(error, "a thread has been started already, and a process with threads cannot enter "
                        "namespaces; start it in main(), or in a setup that runs in each attempt");
        return false;
    }
    Namespaces namespaces;
    if (!namespaces_enter(&namespaces, CLONE_NEWNET, error))
        return false;
    if (folder_views_mount(temporary_folder, namespaces.is_privileged, error))
        return namespaces_finish(&namespaces, working_folder, error);
    text_add(error, "; it takes Linux 5.11 or later with overlayfs, and without privileges a working folder "
                    "with nothing mounted under it");
    return false;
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
    Text reason = {0};
    const bool is_inside =
        enter_namespaces(text_string(&temporary), &reason) && move_handles_inside(&handles, &reason);
    if (!is_inside)
        text_printf(error, "REPEAT_SANDBOX cannot be used here: %s", text_string(&reason));
    text_release(&reason);
    handles_release(&handles);
    text_release(&temporary);
    return is_inside;
}

/* When the whole program runs in a sandbox, its framework writes the report files there too. */

typedef struct Report {
    int folder; /* in the sandbox, which it keeps alive */
    const char *path;
} Report;

static Arena arena;
static Vector(Report) reports;

void sandbox_note_report(pid_t process, const char *path)
{
    Text folder = {0};
    text_printf(&folder, "/proc/%d/%s/%.*s", (int)process, path[0] == '/' ? "root" : "cwd",
                (int)(path_base_name(path) - path), path);
    const int opened = descriptor_move_aside(open(text_string(&folder), O_PATH | O_DIRECTORY | O_CLOEXEC));
    text_release(&folder);
    if (opened < 0)
        return;
    vector_add_in(&arena, &reports, (Report){opened, arena_string(&arena, path)});
}

static void publish(const Report *report)
{
    const char *path = report->path;
    const int source = openat(report->folder, path_base_name(path), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (source < 0)
        return;
    struct stat inside;
    struct stat outside;
    const bool is_hidden = fstat(source, &inside) == 0 && S_ISREG(inside.st_mode) &&
                           (stat(path, &outside) != 0 ||
                            !file_identity_equal(status_identity(&inside), status_identity(&outside)));
    if (is_hidden) {
        Text content = {0};
        text_add_file_part(&content, source, 0, (size_t)inside.st_size);
        const int target = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, DEFFILEMODE);
        if (target < 0 || !write_unnoticed(target, content.bytes, content.length))
            notice_warning("cannot copy the report %s out of the sandbox: %s", path, strerror(errno));
        if (target >= 0)
            close(target);
        text_release(&content);
    }
    close(source);
}

void sandbox_publish_reports(void)
{
    VECTOR_EACH (report, &reports)
        publish(report);
}
