/*
 * Names come first, in rounds: each round takes the steps that nothing stands in the way of. A file from the
 * savepoint is never removed or replaced while one of its old names still waits for it. When only such files
 * are in the way, as after two were swapped, one is moved aside. Contents follow, and attributes last,
 * because every other step changes times.
 */
#include "preload/rollback/files/undo.h"

#include "preload/rollback/files/resolve.h"
#include "preload/rollback/files/rewrite.h"
#include "preload/rollback/files/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef struct Undo {
    Level level;
    Text *why_not;
    bool has_failed;
} Undo;

static void note_failure(Undo *undo, const char *path)
{
    if (!undo->has_failed)
        text_printf(undo->why_not, "%s cannot be put back: %s", path, strerror(errno));
    undo->has_failed = true;
}

static bool fail(Undo *undo, Binding *binding)
{
    const int cause = errno;
    const char *path = name_path(binding->name);
    errno = cause;
    note_failure(undo, path);
    binding->stays = true;
    return false;
}

static bool is_waiting(const Binding *binding)
{
    return !binding->stays && binding_has_moved(binding);
}

static bool holds_needed_file(const Binding *binding)
{
    return binding->now != NULL && binding->now->missing_names > 0;
}

static void set_free(Binding *binding)
{
    if (binding->now != NULL && binding->now->place == binding)
        binding->now->place = NULL;
    binding->type = 0;
    binding->now = NULL;
    binding->name->writers = 0;
}

static void set_taken(Binding *binding, Saved *saved)
{
    set_free(binding);
    binding->type = saved->status.st_mode & S_IFMT;
    binding->identity = saved->inode->identity;
    binding->now = saved;
    saved->place = binding;
    saved->missing_names -= saved == binding->old;
}

static bool remove_occupant(Undo *undo, Binding *binding)
{
    const int flags = S_ISDIR(binding->type) ? AT_REMOVEDIR : 0;
    if (unlinkat(binding->name->folder->descriptor, binding->name->text, flags) != 0 && errno != ENOENT)
        return errno != ENOTEMPTY && errno != EEXIST && fail(undo, binding);
    /* Its number is free for another file now, if this was its last name. */
    Inode *inode = inode_find(&(struct stat){
        .st_dev = binding->identity.device, .st_ino = binding->identity.inode, .st_mode = binding->type});
    if (inode != NULL && (binding->now == NULL || binding->now->is_new_folder))
        inode_forget(inode);
    set_free(binding);
    return true;
}

static bool rename_to(const Binding *from, const Binding *to, unsigned flags)
{
    return renameat2(from->name->folder->descriptor, from->name->text, to->name->folder->descriptor,
                     to->name->text, flags) == 0;
}

static bool give_name_back(Undo *undo, Binding *binding)
{
    Saved *old = binding->old;
    Binding *place = old->place;
    if (old->is_lost) {
        if (!file_make_again(old, binding->name))
            return fail(undo, binding);
    } else if (place != NULL && is_waiting(place)) {
        /* EINVAL: the name's folder is still somewhere inside this one. */
        if (!rename_to(place, binding, 0))
            return errno != EINVAL && fail(undo, binding);
        set_free(place);
    } else if (!file_link_again(old, binding->name)) {
        return fail(undo, binding);
    }
    set_taken(binding, old);
    return true;
}

/* True if the name is a step nearer to its old state. */
static bool step(Undo *undo, Binding *binding)
{
    if (!is_waiting(binding) || holds_needed_file(binding) || binding->name->folder->at[undo->level]->is_lost)
        return false;
    if (binding->old == NULL || S_ISDIR(binding->type) ||
        (binding->type != 0 && S_ISDIR(binding->old->status.st_mode)))
        return remove_occupant(undo, binding);
    return give_name_back(undo, binding);
}

static bool exchange_with_partner(Binding *binding)
{
    Binding *partner = binding->old->place;
    Saved *occupant = binding->now;
    if (partner == NULL || !is_waiting(partner) || occupant == NULL || partner->old != occupant ||
        !rename_to(partner, binding, RENAME_EXCHANGE))
        return false;
    set_taken(binding, binding->old);
    set_taken(partner, occupant);
    return true;
}

static bool move_aside(Undo *undo, Binding *binding)
{
    if (!is_waiting(binding) || binding->old == NULL || binding->type == 0)
        return false;
    if (exchange_with_partner(binding))
        return true;
    Binding *aside = journal_add_binding(undo->level, name_get(binding->name->folder, temporary_name().text));
    if (!rename_to(binding, aside, 0))
        return fail(undo, binding);
    aside->type = binding->type;
    aside->identity = binding->identity;
    aside->now = binding->now;
    if (aside->now != NULL)
        aside->now->place = aside;
    set_free(binding);
    return true;
}

static bool try_each(Undo *undo, bool (*action)(Undo *undo, Binding *binding), bool stops_at_first)
{
    bool has_acted = false;
    for (Binding *binding = journals[undo->level].bindings; binding != NULL && !(has_acted && stops_at_first);
         binding = binding->next)
        has_acted |= action(undo, binding);
    return has_acted;
}

static bool remove_if_new(Undo *undo, Binding *binding)
{
    return binding->old == NULL && step(undo, binding);
}

static void undo_names(Undo *undo)
{
    /* On a full disk, this makes the room for the rest. */
    try_each(undo, remove_if_new, false);
    while (try_each(undo, step, false) || (!undo->has_failed && try_each(undo, move_aside, true)))
        continue;
    for (Binding *binding = journals[undo->level].bindings; binding != NULL; binding = binding->next) {
        errno = ENOTEMPTY;
        if (is_waiting(binding))
            fail(undo, binding);
        if (binding->old != NULL && binding->now == binding->old)
            binding->old->place = binding;
    }
}

static const char *path_of(const Saved *saved)
{
    const int cause = errno;
    const char *path = saved->place != NULL ? name_path(saved->place->name) : "a file";
    errno = cause;
    return path;
}

static void undo_attributes(Undo *undo, Saved *saved)
{
    const bool needs_all = saved->is_made_again || saved->has_new_attributes || saved->differs;
    const bool is_parent = saved->inode->path != NULL && !saved->has_others_changes;
    const int file = needs_all || is_parent ? saved_open(saved) : -1;
    if (file < 0)
        return;
    /* Someone else's folder, such as /tmp, cannot get its times back. */
    if (!needs_all)
        file_restore_times(saved, file);
    else if (file_restore_attributes(saved, file))
        saved->mode_to_give_back = 0;
    else
        note_failure(undo, path_of(saved));
    close(file);
}

/* Folders are reached by their descriptors, because the one around them may be locked again already. */
static void forget_places_of_folders(Level level)
{
    for (Saved *saved = journals[level].files; saved != NULL; saved = saved->next) {
        if (S_ISDIR(saved->status.st_mode) && saved->inode->descriptor >= 0)
            saved->place = NULL;
    }
}

bool undo(Level level, Text *why_not)
{
    Undo undo = {level, why_not, false};
    undo_names(&undo);
    Saved *files = journals[level].files;
    for (Saved *saved = files; saved != NULL; saved = saved->next) {
        if (!saved->stays && saved->needs_contents && !file_restore_contents(saved)) {
            note_failure(&undo, path_of(saved));
            saved->stays = true;
        }
    }
    forget_places_of_folders(level);
    for (Saved *saved = files; saved != NULL; saved = saved->next) {
        if (!saved->stays && saved->place != NULL)
            undo_attributes(&undo, saved);
    }
    for (Saved *saved = files; saved != NULL; saved = saved->next) {
        if (!saved->stays && saved->place == NULL)
            undo_attributes(&undo, saved);
    }
    return !undo.has_failed;
}

void undo_end(Level level)
{
    forget_places_of_folders(level);
    for (const Saved *saved = journals[level].files; saved != NULL; saved = saved->next) {
        const int folder = saved->mode_to_give_back != 0 ? saved_open(saved) : -1;
        if (folder >= 0) {
            chmod(descriptor_path(folder).text, saved->mode_to_give_back & ALLPERMS);
            close(folder);
        }
    }
}
