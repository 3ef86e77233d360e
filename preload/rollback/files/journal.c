#include "preload/rollback/files/journal.h"

#include "preload/rollback/files/resolve.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* The rest of the supervisor needs descriptors too. */
enum { SPARE_DESCRIPTORS = 48 };

Journal journals[LEVEL_COUNT];

/* What both journals share. */
static struct {
    KeyTable inodes;  /* of Inode pointers, by identity */
    KeyTable watches; /* of Inode pointers */
    KeyTable names;
    Inode *newest;
    Arena arena;
} known;

void journal_close(Level level)
{
    Journal *journal = &journals[level];
    for (const Binding *binding = journal->bindings; binding != NULL; binding = binding->next)
        binding->name->at[level] = NULL;
    for (const Saved *saved = journal->files; saved != NULL; saved = saved->next)
        saved->inode->at[level] = NULL;
    text_release(&journal->failure);
    arena_release(&journal->arena);
    *journal = (Journal){0};
}

void journal_open(Level level)
{
    journal_close(level);
    journals[level].is_open = true;
}

bool journal_is_recording(Level level)
{
    return journals[level].is_open && journals[level].failure.length == 0;
}

__attribute__((format(printf, 2, 0))) static void fail(Level level, const char *format, va_list arguments)
{
    if (journal_is_recording(level))
        text_vprintf(&journals[level].failure, format, arguments);
}

void journal_fail(Level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fail(level, format, arguments);
    va_end(arguments);
}

void journals_fail(const char *format, ...)
{
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        va_list arguments;
        va_start(arguments, format);
        fail(level, format, arguments);
        va_end(arguments);
    }
}

Saved *journal_save_status(Level level, Inode *inode, const struct stat *status)
{
    Journal *journal = &journals[level];
    if (inode->at[level] == NULL) {
        Saved *saved = arena_alloc(&journal->arena, 1, sizeof *saved);
        *saved = (Saved){.inode = inode, .status = *status, .next = journal->files};
        journal->files = inode->at[level] = saved;
        /* What others wrote before this moment is part of the saved state. */
        inode->open_links = inode->open_links < 0 ? 0 : inode->open_links;
    }
    return inode->at[level];
}

Binding *journal_add_binding(Level level, Name *name)
{
    Journal *journal = &journals[level];
    Binding *binding = arena_alloc(&journal->arena, 1, sizeof *binding);
    *binding = (Binding){.name = name, .next = journal->bindings};
    journal->bindings = name->at[level] = binding;
    if (++journal->binding_count > MOST_NAMES)
        journal_fail(level, "more than the limit of %d files were changed", MOST_NAMES);
    return binding;
}

static Key identity_key(FileIdentity identity)
{
    return key_mix(key_mix(1, identity.device), identity.inode);
}

static Inode **identity_slot(FileIdentity identity)
{
    return key_table_get(&known.inodes, identity_key(identity), &known.arena, sizeof(Inode *));
}

Inode *inode_find(const struct stat *status)
{
    Inode *const *slot = key_table_find(&known.inodes, identity_key(status_identity(status)));
    return slot != NULL && *slot != NULL && (*slot)->type == (status->st_mode & S_IFMT) ? *slot : NULL;
}

Inode *inode_get(const struct stat *status)
{
    Inode **slot = identity_slot(status_identity(status));
    if (*slot != NULL && (*slot)->type != (status->st_mode & S_IFMT))
        inode_forget(*slot);
    if (*slot == NULL) {
        *slot = arena_alloc(&known.arena, 1, sizeof(Inode));
        **slot = (Inode){.identity = status_identity(status),
                         .type = status->st_mode & S_IFMT,
                         .descriptor = -1,
                         .watch = -1,
                         .next = known.newest};
        known.newest = *slot;
    }
    return *slot;
}

/* Raises the soft limit if that is what it takes. */
static bool leaves_spare_descriptors(int descriptor)
{
    struct rlimit limit;
    const rlim_t needed = (rlim_t)descriptor + SPARE_DESCRIPTORS;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || needed < limit.rlim_cur)
        return true;
    limit.rlim_cur = limit.rlim_max;
    return needed < limit.rlim_max && setrlimit(RLIMIT_NOFILE, &limit) == 0;
}

bool inode_hold(Inode *inode, int descriptor)
{
    if (inode->descriptor >= 0)
        return true;
    const int copy = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (copy >= 0 && !leaves_spare_descriptors(copy)) {
        close(copy);
        errno = EMFILE;
        return false;
    }
    inode->descriptor = copy;
    return copy >= 0;
}

void inode_forget(Inode *inode)
{
    Inode **slot = identity_slot(inode->identity);
    if (*slot == inode)
        *slot = NULL;
    if (inode->descriptor >= 0)
        close(inode->descriptor);
    inode->descriptor = inode->watch = -1;
}

void inode_revive(Inode *inode, const struct stat *status)
{
    inode_forget(inode);
    Inode *namesake = *identity_slot(status_identity(status));
    if (namesake != NULL)
        inode_forget(namesake);
    inode->identity = status_identity(status);
    *identity_slot(inode->identity) = inode;
}

void inode_set_watch(Inode *inode, int watch)
{
    inode->watch = watch;
    *(Inode **)key_table_get(&known.watches, key_mix(1, (uint64_t)watch), &known.arena, sizeof(Inode *)) =
        inode;
}

Inode *inode_of_watch(int watch)
{
    Inode *const *slot = key_table_find(&known.watches, key_mix(1, (uint64_t)watch));
    return slot != NULL ? *slot : NULL;
}

static Key name_key(const Inode *folder, const char *text)
{
    return key_mix(key_of(text), (uintptr_t)folder);
}

Name *name_find(const Inode *folder, const char *text)
{
    return key_table_find(&known.names, name_key(folder, text));
}

Name *name_get(Inode *folder, const char *text)
{
    Name *name = key_table_get(&known.names, name_key(folder, text), &known.arena, sizeof *name);
    if (name->folder == NULL)
        *name = (Name){.folder = folder, .text = arena_string(&known.arena, text), .separator = -1};
    return name;
}

static bool read_path(const Inode *folder, char *path)
{
    const ssize_t length =
        folder->descriptor < 0 ? 0 : readlink(descriptor_path(folder->descriptor).text, path, PATH_MAX - 1);
    path[length > 0 ? length : 0] = '\0';
    return length > 0;
}

void folder_note_path(Inode *folder)
{
    char path[PATH_MAX];
    folder->path = arena_string(&known.arena, read_path(folder, path) ? path : "...");
}

const char *name_path(const Name *name)
{
    static Text path;
    char present[PATH_MAX];
    const char *folder = read_path(name->folder, present) ? present : name->folder->path;
    text_truncate(&path, 0);
    text_printf(&path, "%s/%s", strcmp(folder, "/") == 0 ? "" : folder, name->text);
    return text_string(&path);
}

size_t names_count(void)
{
    return known.names.count;
}

void names_release(void (*stop_watch)(int watch))
{
    for (const Inode *inode = known.newest; inode != NULL; inode = inode->next) {
        if (inode->watch >= 0)
            stop_watch(inode->watch);
        if (inode->descriptor >= 0)
            close(inode->descriptor);
    }
    key_table_release(&known.inodes);
    key_table_release(&known.watches);
    key_table_release(&known.names);
    arena_release(&known.arena);
    known.newest = NULL;
}
