#include "inspect/lib/sandbox.h"

#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/sandbox/file_tree.h"
#include "inspect/lib/sandbox/folder_copy.h"
#include "inspect/lib/sandbox/keepers.h"
#include "inspect/lib/sandbox/old_files.h"
#include "inspect/lib/sandbox/read_only.h"
#include "preload/base/files.h"
#include "preload/base/span.h"
#include "preload/linux/headroom.h"
#include "preload/linux/namespaces.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SHARES_OF_MEMORY = 8 };

/* What this system allows. */
static struct {
    bool is_known;
    SandboxLevel best;
    /* A container that masks parts of /proc allows no new one, without which new process IDs are of no use.
     */
    bool has_own_processes;
    Arena arena;
    Words writable_folders;
    Headroom headroom;
    Text obstacle;
} machine;

/* The paths that stay real. */
typedef struct Sharing {
    Arena *arena;
    const char *folder; /* that is being listed */
    const char *scratch;
    Words paths;
} Sharing;

/* As a mount of its own, TMPDIR would refuse renames to and from other folders. */
static void share_unless_scratch(void *context, int folder, const char *name)
{
    (void)folder;
    Sharing *sharing = context;
    const char *path = path_join(sharing->arena, sharing->folder, name);
    if (strcmp(path, sharing->scratch) != 0)
        words_add(sharing->arena, &sharing->paths, path);
}

static void share_fifo(void *context, int folder, const char *name)
{
    Sharing *sharing = context;
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 && S_ISFIFO(status.st_mode))
        words_add(sharing->arena, &sharing->paths, path_join(sharing->arena, sharing->folder, name));
}

/* Seen through an overlay, a socket or FIFO does not lead to the process at its other end. */
static void share_servers(Sharing *sharing, const char *working_folder)
{
    Text table = {0};
    text_add_file(&table, "/proc/net/unix");
    const char *last = "";
    for (Span rest = span_of(text_string(&table)); !span_is_empty(rest);) {
        const Span line = span_take_until(&rest, '\n');
        const char *start = memchr(line.start, '/', span_length(line));
        if (start == NULL || start[-1] != ' ')
            continue;
        const char *path = arena_copy(sharing->arena, start, (size_t)(line.end - start));
        struct stat status;
        if (strcmp(path, last) != 0 && stat(path, &status) == 0 && S_ISSOCK(status.st_mode))
            words_add(sharing->arena, &sharing->paths, last = path);
    }
    text_release(&table);
    sharing->folder = working_folder;
    folder_each(AT_FDCWD, working_folder, share_fifo, sharing);
}

static Words shared_paths(Arena *arena, const Sandbox *sandbox, const char *working_folder)
{
    Sharing sharing = {.arena = arena, .paths = words_of(arena, sandbox->shared.items)};
    if (sandbox->files != NULL) {
        sharing.folder = sandbox->files->path;
        sharing.scratch = sandbox->files->scratch;
        folder_each(AT_FDCWD, sharing.folder, share_unless_scratch, &sharing);
    }
    if (sandbox->level == SANDBOX_FILES)
        share_servers(&sharing, working_folder);
    return sharing.paths;
}

/* A full sandbox runs beside others. A program that writes more than its share fails, and gets the next
 * level. */
static uint64_t room_for_changes(SandboxLevel level)
{
    const uint64_t half = machine.headroom.bytes / 2;
    return level == SANDBOX_FULL ? half / SHARES_OF_MEMORY : half;
}

static bool are_on_one_device(const char *first, const char *second)
{
    struct stat one;
    struct stat other;
    return stat(first, &one) == 0 && stat(second, &other) == 0 && one.st_dev == other.st_dev;
}

static bool enter_namespaces(const Sandbox *sandbox, const Invocation *invocation, Text *error)
{
    char working_folder[PATH_MAX];
    if (getcwd(working_folder, sizeof working_folder) == NULL) {
        text_printf(error, "the working folder has no name: %s", strerror(errno));
        return false;
    }
    Arena *arena = &machine.arena;
    FileTree tree = {.writable_folders = words_of(arena, machine.writable_folders.items),
                     .hidden = sandbox->hidden,
                     .made = sandbox->made,
                     .room = room_for_changes(sandbox->level),
                     .shared = shared_paths(arena, sandbox, working_folder),
                     /* Hundreds of full sandboxes in a second would flood the kernel's log. */
                     .has_true_devices = sandbox->level == SANDBOX_FILES,
                     .has_own_processes = machine.has_own_processes};
    file_tree_add_named_folders(arena, &tree.writable_folders, invocation);
    const int kinds =
        (sandbox->level == SANDBOX_FULL ? CLONE_NEWNET : 0) | (machine.has_own_processes ? CLONE_NEWPID : 0);
    const bool is_faithful = sandbox->level == SANDBOX_FILES;
    const bool joins_scratch =
        is_faithful && sandbox->files != NULL && are_on_one_device(sandbox->files->scratch, working_folder);
    Namespaces namespaces;
    Keepers keepers;
    if (!namespaces_enter(&namespaces, kinds, error) || !keepers_start(&keepers, error))
        return false;
    if (!file_tree_enter(arena, &tree, error))
        return false;
    if (is_faithful && !tree.is_privileged && strcmp(working_folder, "/") != 0)
        old_files_renew(arena, working_folder);
    if (joins_scratch)
        old_files_join_scratch(arena, sandbox->files->scratch, working_folder);
    keepers_vary_process_ids(&keepers);
    return namespaces_finish(&namespaces, working_folder, error) && keepers_start_program(&keepers, error);
}

/* Changes are denied by now, so one that a link leads out of the copy does no harm. */
static bool hide_in_copy(const char *root, Words hidden, Text *error)
{
    VECTOR_EACH (path, &hidden) {
        const char *copy = path_printf(&machine.arena, "%s%s", root, *path);
        const bool was_there = faccessat(AT_FDCWD, copy, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
        folder_remove(copy);
        if (!was_there || faccessat(AT_FDCWD, copy, F_OK, AT_SYMLINK_NOFOLLOW) == 0) {
            text_printf(error, "%s cannot be hidden, as %s", *path, sandbox_obstacle());
            return false;
        }
    }
    return true;
}

static bool enter_read_only(const Sandbox *sandbox, Text *error)
{
    Arena *arena = &machine.arena;
    const bool has_copy = sandbox->level == SANDBOX_COPY && sandbox->files != NULL;
    if (sandbox->made.count > 0 || (sandbox->hidden.count > 0 && !has_copy)) {
        text_printf(error, "files cannot be hidden or added, as %s", sandbox_obstacle());
        return false;
    }
    const char *root = has_copy ? path_join(arena, sandbox->files->path, SANDBOX_COPY_ROOT) : NULL;
    if (has_copy && !folder_copy_enter(arena, root, path_real(arena, "."))) {
        text_printf(error, "copying the working folder: %s", strerror(errno));
        return false;
    }
    Words writable = words_of(arena, sandbox->shared.items);
    if (sandbox->files != NULL)
        words_add(arena, &writable, sandbox->files->path);
    Keepers keepers;
    return keepers_start(&keepers, error) && keepers_start_program(&keepers, error) &&
           read_only_enter(writable, error) && hide_in_copy(root, sandbox->hidden, error);
}

bool sandbox_enter(const Sandbox *sandbox, const Invocation *invocation, Text *error)
{
    if (sandbox->level == SANDBOX_NONE)
        return sandbox->hidden.count + sandbox->made.count == 0;
    return sandbox_denies_changes(sandbox->level) ? enter_read_only(sandbox, error)
                                                  : enter_namespaces(sandbox, invocation, error);
}

/* Adds the cause of a failure to `error`. */
static bool can_enter(SandboxLevel level, Text *error)
{
    int causes[2];
    if (pipe2(causes, O_CLOEXEC) != 0) {
        text_printf(error, "pipe: %s", strerror(errno));
        return false;
    }
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t process = fork();
    if (process == 0) {
        Text cause = {0};
        /* This folder may be out of reach while those of the programs are not. */
        const bool is_inside =
            chdir("/") == 0 && sandbox_enter(&(Sandbox){.level = level}, &(Invocation){0}, &cause);
        write_all(causes[1], cause.bytes, cause.length);
        _exit(is_inside ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    if (process < 0)
        text_printf(error, "fork: %s", strerror(errno));
    close(causes[1]);
    const bool works = process > 0 && process_wait(process, 0) == 0;
    signal_block_end(&block);
    char cause[PIPE_BUF];
    const ssize_t length = read(causes[0], cause, sizeof cause);
    text_add_bytes(error, cause, length > 0 ? (size_t)length : 0);
    close(causes[0]);
    return works;
}

static SandboxLevel try_levels(void)
{
    machine.headroom = headroom_read();
    machine.writable_folders = file_tree_find_writable_folders(&machine.arena);
    for (SandboxLevel level = SANDBOX_FULL; level >= SANDBOX_FILES; level--) {
        for (int has_own_processes = 1; has_own_processes >= 0; has_own_processes--) {
            Text cause = {0};
            machine.has_own_processes = has_own_processes;
            if (can_enter(level, &cause))
                return level;
            text_release(&machine.obstacle);
            machine.obstacle = cause;
        }
    }
    Text unwanted = {0};
    const bool can_deny = can_enter(SANDBOX_READ_ONLY, &unwanted);
    text_release(&unwanted);
    return can_deny ? SANDBOX_READ_ONLY : SANDBOX_NONE;
}

SandboxLevel sandbox_best_level(void)
{
    if (!machine.is_known)
        machine.best = try_levels();
    machine.is_known = true;
    return machine.best;
}

const char *sandbox_obstacle(void)
{
    return machine.best == SANDBOX_FULL ? "the program does not work in namespaces of its own"
                                        : text_string(&machine.obstacle);
}

SandboxLevel sandbox_next_level(SandboxLevel level)
{
    switch (level) {
    case SANDBOX_FULL:
        return SANDBOX_FILES;
    case SANDBOX_FILES:
        /* In a user namespace, other users' files belong to nobody. */
        return read_only_is_possible() ? SANDBOX_READ_ONLY : SANDBOX_NONE;
    case SANDBOX_READ_ONLY:
        return SANDBOX_COPY;
    default:
        return SANDBOX_NONE;
    }
}

void sandbox_wrap_command(Arena *arena, CommandPrefix *prefix, const Sandbox *sandbox)
{
    if (sandbox->level == SANDBOX_NONE)
        return;
    Text unwanted = {0};
    const char *inspector = own_executable(arena, &unwanted);
    text_release(&unwanted);
    Words words = {0};
    words_add(arena, &words, inspector != NULL ? inspector : "repeat-inspect");
    words_add(arena, &words, "sandbox");
    if (sandbox->level != SANDBOX_FULL)
        words_add(arena, &words,
                  sandbox->level == SANDBOX_FILES  ? "--real-network"
                  : sandbox->level == SANDBOX_COPY ? "--in-copy"
                                                   : "--read-only");
    VECTOR_EACH (path, &sandbox->hidden)
        words_printf(arena, &words, "--without=%s", *path);
    VECTOR_EACH (path, &sandbox->made)
        words_printf(arena, &words, "--with-folder=%s", *path);
    words_add(arena, &words, "--");
    VECTOR_EACH (word, &prefix->wrapper)
        words_add(arena, &words, *word);
    prefix->wrapper = words;
}
