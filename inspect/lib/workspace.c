#include "inspect/lib/workspace.h"

#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/run_coverage.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/span.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_REMOVALS = 100, CLEANER_STACK_SIZE = 1024 * 1024, LAST_BYTES = 1000 };

/* A program that is still running may add a file meanwhile. */
static void remove_folder(const char *folder)
{
    for (int i = 0; i < MOST_REMOVALS && access(folder, F_OK) == 0; i++)
        folder_remove(folder);
}

typedef struct Cleaner {
    const char *folder;
    int parent_lives;
    int writing_end;
    alignas(max_align_t) char stack[CLEANER_STACK_SIZE];
} Cleaner;

/* In a session of its own, it outlives a kill of our process group. It holds nobody's pipe open. */
static int clean_up_after_parent(void *context)
{
    Cleaner *cleaner = context;
    close(cleaner->writing_end);
    setsid();
    descriptors_close_all_but(cleaner->parent_lives);
    char nothing = 0;
    while (read(cleaner->parent_lives, &nothing, 1) < 0 && errno == EINTR)
        continue;
    remove_folder(cleaner->folder);
    _exit(0);
}

/* It shares our memory, which is much cheaper than a copy. While we live, it only waits. */
static pid_t start_cleaner(const char *folder, int *writing_end)
{
    static Cleaner own;
    int parent_lives[2];
    if (pipe2(parent_lives, O_CLOEXEC) != 0)
        return -1;
    own.folder = folder;
    own.parent_lives = parent_lives[0];
    own.writing_end = parent_lives[1];
    char *stack = own.stack + sizeof own.stack;
    pid_t cleaner = clone(clean_up_after_parent, stack, CLONE_VM | SIGCHLD, &own);
    /* qemu-user shares memory only between threads. */
    if (cleaner < 0 && errno == EINVAL)
        cleaner = clone(clean_up_after_parent, stack, SIGCHLD, &own);
    close(parent_lives[0]);
    /* If we were started with stderr closed, the pipe must not take its number. */
    *writing_end = descriptor_move_aside(parent_lives[1]);
    return cleaner;
}

/* The loader splits LD_PRELOAD at spaces and colons, expands `$` in it, and has no way to escape them. */
static bool fits_preload(const char *path)
{
    return strpbrk(path, " :$") == NULL;
}

static const char *create_folder(Arena *arena, const char *stem)
{
    const char *const parents[] = {getenv("TMPDIR"), "/tmp"};
    for (size_t i = 0; i < COUNT_OF(parents); i++) {
        char parent[PATH_MAX];
        char path[PATH_MAX];
        if (parents[i] != NULL && realpath(parents[i], parent) != NULL && fits_preload(parent) &&
            snprintf(path, sizeof path, "%s/%s-XXXXXX", parent, stem) < PATH_MAX && mkdtemp(path) != NULL)
            return arena_string(arena, path);
    }
    return NULL;
}

bool workspace_create(Workspace *workspace, Arena *arena, const char *stem, Text *error)
{
    *workspace = (Workspace){.library = own_library(arena, error)};
    if (workspace->library == NULL)
        return false;
    const char *folder = create_folder(arena, stem);
    if (folder == NULL) {
        text_printf(error, "cannot create a folder in TMPDIR or /tmp: %s", strerror(errno));
        return false;
    }
    const bool fits = fits_preload(workspace->library);
    workspace->preload = fits ? workspace->library : path_join(arena, folder, OWN_LIBRARY_NAME);
    workspace->cleaner = fits || symlink(workspace->library, workspace->preload) == 0
                             ? start_cleaner(folder, &workspace->cleaner_pipe)
                             : -1;
    if (workspace->cleaner < 0) {
        text_printf(error, "cannot set up %s: %s", folder, strerror(errno));
        remove_folder(folder);
        return false;
    }
    workspace->folder = folder;
    return true;
}

/* A workspace is abandoned when it has a lock file of this machine, and nobody holds that. */
typedef struct Siblings {
    Arena *arena;
    const char *parent;
    const char *lock_name;
} Siblings;

static void remove_if_abandoned(void *context, int parent, const char *name)
{
    const Siblings *siblings = context;
    const char *dash = strrchr(name, '-');
    struct stat status;
    if (dash == NULL || strlen(dash) != strlen("-XXXXXX") ||
        fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISDIR(status.st_mode) ||
        status.st_uid != geteuid())
        return;
    const int lock = openat(parent, path_join(siblings->arena, name, siblings->lock_name),
                            O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    if (lock < 0)
        return;
    const bool is_abandoned = flock(lock, LOCK_EX | LOCK_NB) == 0;
    close(lock);
    if (is_abandoned)
        folder_remove(path_join(siblings->arena, siblings->parent, name));
}

void workspace_remove_abandoned(const Workspace *workspace, Arena *arena)
{
    /* The machines of a cluster may share TMPDIR without seeing each other's locks. */
    struct utsname machine;
    uname(&machine);
    Siblings siblings = {arena, path_folder(arena, workspace->folder),
                         path_printf(arena, "librepeat-lock-%s", machine.nodename)};
    /* It gets its name only once it is held, and stays open for as long as this process lives. */
    const char *unlocked = path_join(arena, workspace->folder, "lock");
    const int lock = descriptor_move_aside(open(unlocked, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (lock >= 0 && flock(lock, LOCK_EX) == 0)
        rename(unlocked, path_join(arena, workspace->folder, siblings.lock_name));
    folder_each(AT_FDCWD, siblings.parent, remove_if_abandoned, &siblings);
}

void workspace_destroy(Workspace *workspace)
{
    if (workspace->folder == NULL)
        return;
    remove_folder(workspace->folder);
    kill(workspace->cleaner, SIGKILL);
    waitpid(workspace->cleaner, NULL, 0);
    close(workspace->cleaner_pipe);
    workspace->folder = NULL;
}

/* The others keep their places, as a sanitizer's runtime insists on being first. */
void workspace_preload(const Workspace *workspace, Arena *arena, Invocation *invocation)
{
    Text list = {0};
    preload_list_add_others(&list, invocation_variable(invocation, "LD_PRELOAD"));
    text_add(&list, workspace->preload);
    invocation_set(arena, invocation, "LD_PRELOAD", list.bytes);
    text_release(&list);
}

/* A library whose path the loader cannot take is left to repeat-run. */
void workspace_preload_in_command(const Workspace *workspace, Arena *arena, CommandPrefix *prefix)
{
    if (fits_preload(workspace->library)) {
        prefix->library = workspace->library;
        return;
    }
    Text unwanted = {0};
    const char *own = own_executable(arena, &unwanted);
    text_release(&unwanted);
    words_add(arena, &prefix->wrapper,
              path_join(arena, own != NULL ? path_folder(arena, own) : NULL, "repeat-run"));
    words_add(arena, &prefix->wrapper, "--");
}

/* The program is run without valgrind, whose own preloads would be of no use. */
static const char *preloads_of_program(Arena *arena, const char *list)
{
    Text all = {0};
    Text kept = {0};
    preload_list_add_others(&all, list);
    for (Span rest = span_of(text_string(&all)); !span_is_empty(rest);) {
        const Span entry = span_take_until(&rest, ':');
        if (memmem(entry.start, span_length(entry), "/vgpreload_", strlen("/vgpreload_")) == NULL)
            text_printf(&kept, "%s%.*s", kept.length > 0 ? ":" : "", (int)span_length(entry), entry.start);
    }
    const char *preloads = arena_string(arena, kept.bytes);
    text_release(&kept);
    text_release(&all);
    return preloads;
}

void invocation_remove_ours(Arena *arena, Invocation *invocation)
{
    Words kept = {0};
    VECTOR_EACH (entry, &invocation->environment) {
        if (plain_after(*entry, SETTING_PREFIX) == NULL && plain_after(*entry, "LIB" SETTING_PREFIX) == NULL)
            words_add(arena, &kept, *entry);
    }
    invocation->environment = kept;
    invocation_set(arena, invocation, "LD_PRELOAD",
                   preloads_of_program(arena, invocation_variable(invocation, "LD_PRELOAD")));
}

RunFolder run_folder_named(const Workspace *workspace, Arena *arena, const char *name)
{
    const char *path = path_join(arena, workspace->folder, name);
    return (RunFolder){.path = path,
                       .events = path_join(arena, path, "events"),
                       .scratch = path_join(arena, path, "tmp"),
                       .rules = path_join(arena, path, "rules.ini"),
                       .output = path_join(arena, path, "output"),
                       .errors = path_join(arena, path, "errors"),
                       .trace = path_join(arena, path, "trace")};
}

bool run_folder_reset(const RunFolder *folder)
{
    remove_folder(folder->path);
    return folder_create(folder->scratch) && run_coverage_prepare(folder->events);
}

void text_add_file_end(Text *text, const char *path)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return;
    const off_t size = lseek(file, 0, SEEK_END);
    Text end = {0};
    text_add_file_part(&end, file, size > LAST_BYTES ? size - LAST_BYTES : 0, LAST_BYTES);
    close(file);
    while (end.length > 0 && end.bytes[end.length - 1] == '\n')
        text_truncate(&end, end.length - 1);
    const char *cut = size > LAST_BYTES ? strchr(text_string(&end), '\n') : NULL;
    text_add(text, cut != NULL ? cut + 1 : text_string(&end));
    text_release(&end);
}
