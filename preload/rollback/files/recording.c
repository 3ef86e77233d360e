#include "preload/rollback/files/recording.h"

#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/exemptions.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/stash.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/vfs.h>
#include <unistd.h>

/* What a call may do to the file that has a name. */
typedef enum Effect {
    EFFECT_NONE, /* it gains a name, or moves */
    EFFECT_APPEND,
    EFFECT_WRITE,
    EFFECT_ATTRIBUTES,
    EFFECT_REMOVE,
} Effect;

static bool may_write(int file)
{
    return faccessat(AT_FDCWD, descriptor_path(file).text, W_OK, AT_EACCESS) == 0;
}

/* Their files are the kernel's settings. */
static bool is_kernel_folder(int folder)
{
    static const unsigned long kinds[] = {PROC_SUPER_MAGIC,    SYSFS_MAGIC,     CGROUP_SUPER_MAGIC,
                                          CGROUP2_SUPER_MAGIC, DEBUGFS_MAGIC,   TRACEFS_MAGIC,
                                          DEVPTS_SUPER_MAGIC,  SECURITYFS_MAGIC};
    struct statfs system = {0};
    fstatfs(folder, &system);
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        if ((unsigned long)system.f_type == kinds[i])
            return true;
    }
    return false;
}

static const char *fix_for(int cause)
{
    return cause == ENOSPC ? "raise fs.inotify.max_user_watches" : strerror(cause);
}

/* NULL if changes in it cannot be followed. */
static Inode *folder_of(const Target *target)
{
    Inode *folder = inode_get(&target->folder_status);
    if (folder->watch >= 0)
        return folder;
    if (is_kernel_folder(target->folder))
        return NULL;
    const bool is_watched = inode_hold(folder, target->folder) && outsiders_watch_folder(folder);
    const int cause = errno;
    folder_note_path(folder);
    if (is_watched)
        return folder;
    if (may_write(target->folder) || (target->file >= 0 && may_write(target->file)))
        journals_fail("the folder %s cannot be watched: %s", folder->path, fix_for(cause));
    return NULL;
}

static bool is_for(Caller caller, Level level)
{
    return journal_is_recording(level) && !(caller.is_elder && level == AT_UNIT);
}

static void record_binding(Level level, Name *name, const Target *target, Effect effect)
{
    journal_save_status(level, name->folder, &target->folder_status);
    Binding *binding = name->at[level];
    if (binding == NULL) {
        binding = journal_add_binding(level, name);
        binding->is_only_appended = true;
        if (target->file >= 0) {
            binding->old = journal_save_status(level, inode_get(&target->status), &target->status);
            binding->old->is_bound = true;
        }
    }
    binding->is_only_appended &= effect == EFFECT_APPEND;
}

static void prepare_for_removal(Level level, Saved *saved, const Target *target)
{
    const mode_t mode = target->status.st_mode;
    const bool has_other_names = !S_ISDIR(mode) && target->status.st_nlink > 1;
    /* A file with another name can get this one back, and stay the same file. */
    if (has_other_names ||
        (level == AT_UNIT && (S_ISSOCK(mode) || S_ISFIFO(mode)) && stash_add(target->file))) {
        if (!inode_hold(saved->inode, target->file))
            journal_fail(level, "too many files with hard links were deleted: %s", strerror(errno));
    } else {
        contents_save(level, saved, target->file);
    }
}

/* The outer journal lasts longer, so the inner one can use a copy that it has just made. */
static void share_contents(Saved *saved, const Saved *fresh)
{
    if (fresh != NULL && saved->content.start == NULL && saved->why_unsaved == NULL &&
        (size_t)saved->status.st_size == fresh->content.length) {
        saved->content = fresh->content;
        if (!saved->has_new_attributes)
            saved->attributes = fresh->attributes;
    }
}

static void record_file(Caller caller, const Target *target, Effect effect)
{
    const Inode *inode = target->file >= 0 ? inode_find(&target->status) : NULL;
    const Saved *fresh = NULL;
    for (Level level = 0; inode != NULL && !inode->is_output && level < LEVEL_COUNT; level++) {
        Saved *saved = inode->at[level];
        /* Without a name at the savepoint it is new, and will simply be removed. */
        if (!is_for(caller, level) || saved == NULL || !saved->is_bound)
            continue;
        const bool had_contents = saved->content.start != NULL;
        share_contents(saved, fresh);
        if (effect == EFFECT_APPEND) {
            saved->is_appended = true;
        } else if (effect == EFFECT_WRITE) {
            contents_save(level, saved, target->file);
        } else if (effect == EFFECT_ATTRIBUTES) {
            attributes_save(level, saved, target->file);
            saved->has_new_attributes = true;
        } else if (effect == EFFECT_REMOVE) {
            prepare_for_removal(level, saved, target);
        }
        fresh = !had_contents && saved->content.start != NULL ? saved : NULL;
    }
}

/* NULL for a file without a name, or in a folder that cannot be followed. */
static Name *record(Caller caller, const Target *target, Effect effect)
{
    Inode *folder = target->folder >= 0 ? folder_of(target) : NULL;
    Name *name = folder != NULL ? name_get(folder, target->name) : NULL;
    if (name != NULL) {
        name->is_report = exemptions_name_report(folder->identity, target->name);
        for (Level level = 0; level < LEVEL_COUNT; level++) {
            if (is_for(caller, level))
                record_binding(level, name, target, effect);
        }
    }
    if (name == NULL || !name->is_report)
        record_file(caller, target, effect);
    return name;
}

static void expect(Caller caller, Expected expected)
{
    expected.thread = caller.thread;
    expected.is_from_elder = caller.is_elder;
    if (expected.name != NULL && expected.events != 0)
        outsiders_expect(&expected);
}

static void count_link_writer(const Target *target, const Name *name, long opens)
{
    if (target->status.st_nlink > 1)
        outsiders_watch_links(inode_get(&target->status), target->file, name != NULL ? name->writers : 0);
    Inode *inode = inode_find(&target->status);
    if (inode != NULL)
        inode->open_links += opens;
}

void record_open(Caller caller, const Target *target, int flags)
{
    const bool exists = target->file >= 0;
    const bool creates = (flags & O_CREAT) != 0;
    const bool is_exclusive = creates && (flags & O_EXCL) != 0;
    const bool opens = (flags & O_ACCMODE) != O_RDONLY;
    const bool truncates = (flags & O_TRUNC) != 0;
    if (exists && !S_ISREG(target->status.st_mode))
        return;
    const bool changes = exists ? (opens || truncates) && !is_exclusive && may_write(target->file) : creates;
    if (!changes && !creates)
        return;
    const bool appends = (flags & O_APPEND) != 0 && !truncates;
    Name *name = record(caller, target, appends ? EFFECT_APPEND : changes ? EFFECT_WRITE : EFFECT_NONE);
    if (exists && changes && opens)
        count_link_writer(target, name, 1);
    if (name != NULL && changes && opens && !is_exclusive)
        outsiders_expect_writer(name, caller.is_elder);
    /* Even for a name that is taken: another of the program's threads may be removing it just now. */
    expect(caller, (Expected){.events = (creates ? IN_CREATE : 0) | (truncates && !opens ? IN_MODIFY : 0),
                              .name = name,
                              .opens = opens});
}

void record_make(Caller caller, const Target *target)
{
    expect(caller, (Expected){.events = IN_CREATE, .name = record(caller, target, EFFECT_NONE)});
}

void record_link(Caller caller, const Target *source, const Target *target)
{
    /* The file is then known under its new name too, where it might be written next. */
    const Name *name = record(caller, source, EFFECT_NONE);
    /* One without a name comes from O_TMPFILE, and is open. */
    const unsigned writers = name != NULL ? name->writers : 1;
    if (source->file >= 0 && S_ISREG(source->status.st_mode) && writers > 0)
        outsiders_watch_links(inode_get(&source->status), source->file, writers);
    record_make(caller, target);
}

static Inode *victim_of(const Target *target)
{
    struct stat status;
    /* Read again, because the stash may have given it another name. */
    const bool has_last_name = target->file >= 0 && fstat(target->file, &status) == 0 &&
                               (S_ISDIR(status.st_mode) || status.st_nlink == 1);
    return has_last_name ? inode_find(&status) : NULL;
}

void record_remove(Caller caller, const Target *target)
{
    Name *name = record(caller, target, EFFECT_REMOVE);
    expect(caller, (Expected){.events = IN_DELETE, .name = name, .victim = victim_of(target)});
}

void record_rename(Caller caller, const Target *source, const Target *target, unsigned flags)
{
    const bool exchanges = (flags & RENAME_EXCHANGE) != 0;
    const bool replaces = (flags & (RENAME_EXCHANGE | RENAME_NOREPLACE)) == 0;
    Name *from = record(caller, source, EFFECT_NONE);
    Name *to = record(caller, target, replaces ? EFFECT_REMOVE : EFFECT_NONE);
    expect(caller, (Expected){.events = exchanges ? IN_MOVE : IN_MOVED_FROM, .name = from});
    expect(caller, (Expected){.events = exchanges ? IN_MOVE : IN_MOVED_TO,
                              .name = to,
                              .source = from,
                              .exchanges = exchanges,
                              .victim = replaces ? victim_of(target) : NULL});
}

static void record_in_place(Caller caller, const Target *target, Effect effect, uint32_t events)
{
    const Expected expected = {.thread = caller.thread,
                               .is_from_elder = caller.is_elder,
                               .events = events,
                               .name = record(caller, target, effect)};
    if (expected.name != NULL || target->folder < 0)
        outsiders_expect(&expected);
}

void record_resize(Caller caller, const Target *target)
{
    if (target->file >= 0 && S_ISREG(target->status.st_mode))
        record_in_place(caller, target, EFFECT_WRITE, IN_MODIFY);
}

void record_attributes(Caller caller, const Target *target)
{
    /* inotify calls it a modification when only that time is set. */
    if (target->file >= 0)
        record_in_place(caller, target, EFFECT_ATTRIBUTES, IN_ATTRIB | IN_MODIFY);
}

static void record_held_file(const Handle *handle, const Target *target)
{
    const bool appends = (handle->flags & O_APPEND) != 0;
    Name *name = record((Caller){0}, target, appends ? EFFECT_APPEND : EFFECT_WRITE);
    if (name == NULL)
        return;
    if (name->writers == 0)
        outsiders_expect_writer(name, false);
    count_link_writer(target, name, 0);
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        Binding *binding = name->at[level];
        if (binding == NULL || binding->old == NULL)
            continue;
        /* What is written through a mapping causes no event. */
        binding->is_changed = true;
        binding->old->is_held = true;
        binding->old->hides_changes |= handle->kind == HANDLE_MAPPING;
        if (level == AT_UNIT) {
            binding->held_writers = name->writers;
            binding->held_handles++;
        }
    }
}

void record_held_files(pid_t program)
{
    Handles handles = {0};
    if (!handles_list(&handles, program))
        journals_fail("the program's descriptors cannot be read: %s", strerror(errno));
    for (const Handle *handle = handles.items; handle < handles.items + handles.count; handle++) {
        if (!handle_can_write(handle) || handle->path == NULL)
            continue;
        if (handle_is_stream(&handles, handle) ||
            exemptions_is_inherited_output(status_identity(&handle->status))) {
            inode_get(&handle->status)->is_output = true;
            continue;
        }
        Target target;
        if (target_resolve(&target, getpid(), AT_FDCWD, handle->path, false) && target.file >= 0)
            record_held_file(handle, &target);
        target_release(&target);
    }
    handles_release(&handles);
}
