#include "inspect/run/workspace.h"

#include "inspect/lib/own_files.h"
#include "inspect/lib/run_coverage.h"
#include "inspect/run/say.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_REMOVALS = 100, COPY_BLOCK = 1 << 30, JANITOR_STACK_SIZE = 1024 * 1024 };

static char *path_in(Arena *arena, const char *folder, const char *name)
{
    const size_t size = strlen(folder) + strlen(name) + 2;
    char *path = arena_alloc(arena, size, 1);
    snprintf(path, size, "%s/%s", folder, name);
    return path;
}

/* A program that is still running may add a file meanwhile. */
static void remove_folder(const char *folder)
{
    for (int i = 0; i < MOST_REMOVALS && access(folder, F_OK) == 0; i++)
        folder_remove(folder);
}

static void close_listed(void *context, int listing, const char *name)
{
    const int descriptor = (int)strtol(name, NULL, 10);
    if (descriptor != listing && descriptor != *(const int *)context)
        close(descriptor);
}

typedef struct Janitor {
    const char *folder;
    int lifeline;
    int writing_end;
    alignas(max_align_t) char stack[JANITOR_STACK_SIZE];
} Janitor;

/* In a session of its own, it outlives a kill of our process group. It holds nobody's pipe open. */
static int be_janitor(void *context)
{
    Janitor *janitor = context;
    close(janitor->writing_end);
    setsid();
    folder_each(AT_FDCWD, "/proc/self/fd", close_listed, &janitor->lifeline);
    char nothing = 0;
    while (read(janitor->lifeline, &nothing, 1) < 0 && errno == EINTR)
        continue;
    remove_folder(janitor->folder);
    _exit(0);
}

/* It shares our memory, which is much cheaper than a copy. While we live, it only waits. */
static pid_t start_janitor(const char *folder)
{
    static Janitor own;
    int lifeline[2];
    if (pipe2(lifeline, O_CLOEXEC) != 0)
        return -1;
    own.folder = folder;
    own.lifeline = lifeline[0];
    own.writing_end = lifeline[1];
    char *stack = own.stack + sizeof own.stack;
    pid_t janitor = clone(be_janitor, stack, CLONE_VM | SIGCHLD, &own);
    /* qemu-user shares memory only between threads. */
    if (janitor < 0 && errno == EINVAL)
        janitor = clone(be_janitor, stack, SIGCHLD, &own);
    close(lifeline[0]);
    /* If we were started with stderr closed, the pipe must not take its number. */
    descriptor_move_aside(lifeline[1]);
    return janitor;
}

Workspace workspace_create(Arena *arena)
{
    Workspace workspace = {.folder = private_folder_create(arena, "repeat-run")};
    if (workspace.folder == NULL)
        give_up(STATUS_CANNOT_GO_ON, "cannot create a folder in TMPDIR or /tmp: %s", strerror(errno));
    workspace.events = path_in(arena, workspace.folder, "events");
    workspace.janitor = run_coverage_prepare(workspace.events) ? start_janitor(workspace.folder) : -1;
    if (workspace.janitor < 0) {
        const int cause = errno;
        remove_folder(workspace.folder);
        give_up(STATUS_CANNOT_GO_ON, "cannot set up %s: %s", workspace.folder, strerror(cause));
    }
    return workspace;
}

void workspace_destroy(const Workspace *workspace)
{
    remove_folder(workspace->folder);
    kill(workspace->janitor, SIGKILL);
    waitpid(workspace->janitor, NULL, 0);
}

static void note_file(void *found, int folder, const char *name)
{
    (void)folder;
    (void)name;
    *(bool *)found = true;
}

bool workspace_has_events(const Workspace *workspace)
{
    bool found = false;
    folder_each(AT_FDCWD, workspace->events, note_file, &found);
    return found;
}

typedef struct Handover {
    int destination;
    bool is_complete;
} Handover;

/* A copy, since the two folders may be on different file systems. */
static void pass_file(void *context, int folder, const char *name)
{
    Handover *handover = context;
    const int from = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    const int to =
        openat(handover->destination, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    ssize_t copied = 1;
    while (copied > 0)
        copied = sendfile(to, from, NULL, COPY_BLOCK);
    handover->is_complete &= copied == 0;
    close(from);
    close(to);
}

bool workspace_pass_events(const Workspace *workspace, const char *outer_events)
{
    Handover handover = {open(outer_events, O_PATH | O_DIRECTORY | O_CLOEXEC), true};
    if (handover.destination < 0)
        return false;
    folder_each(AT_FDCWD, workspace->events, pass_file, &handover);
    close(handover.destination);
    return handover.is_complete;
}
