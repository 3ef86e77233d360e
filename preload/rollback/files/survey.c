#include "preload/rollback/files/survey.h"

#include "preload/events/notices.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/resolve.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum { MOST_WARNINGS = 20 };

typedef struct Listing {
    Level level;
    const Inode *folder;
    bool has_strangers;
} Listing;

bool binding_has_moved(const Binding *binding)
{
    return binding->old == NULL ? binding->type != 0 : binding->now != binding->old;
}

static bool has_anything_to_undo(const Binding *binding)
{
    return binding_has_moved(binding) ||
           (binding->old != NULL && (binding->old->differs || binding->old->has_new_attributes));
}

bool binding_needs_undo(const Binding *binding)
{
    return !binding->stays && has_anything_to_undo(binding);
}

int binding_open(const Binding *binding)
{
    const int file =
        openat(binding->name->folder->descriptor, binding->name->text, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (file < 0 || file_identity_equal(file_identity(file), binding->identity))
        return file;
    close(file);
    errno = ESTALE;
    return -1;
}

static bool is_linked(const Inode *inode)
{
    struct stat status;
    return inode->descriptor >= 0 && fstat(inode->descriptor, &status) == 0 && status.st_nlink > 0;
}

int saved_open(const Saved *saved)
{
    if (saved->place != NULL)
        return binding_open(saved->place);
    errno = ENOENT;
    return is_linked(saved->inode) ? fcntl(saved->inode->descriptor, F_DUPFD_CLOEXEC, 0) : -1;
}

static void warn(const Binding *binding, const char *what)
{
    static unsigned warnings;
    if (++warnings <= MOST_WARNINGS)
        notice_warning("%s %s%s", name_path(binding->name), what,
                       warnings == MOST_WARNINGS ? "; further such files are not listed" : "");
}

/* The attempt may have taken away the permissions that the undo needs. */
static void unlock_folder(Saved *saved)
{
    const int folder = S_ISDIR(saved->status.st_mode) && geteuid() != 0 ? saved_open(saved) : -1;
    if (folder < 0)
        return;
    struct stat status;
    if (fstat(folder, &status) == 0 && (status.st_mode & S_IRWXU) != S_IRWXU &&
        chmod(descriptor_path(folder).text, (status.st_mode & ALLPERMS) | S_IRWXU) == 0) {
        saved->mode_to_give_back = status.st_mode;
        inode_hold(saved->inode, folder);
    }
    close(folder);
}

static void look_at_name(Level level, Binding *binding)
{
    struct stat status;
    if (fstatat(binding->name->folder->descriptor, binding->name->text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return;
    binding->type = status.st_mode & S_IFMT;
    binding->identity = status_identity(&status);
    const Inode *inode = inode_find(&status);
    Saved *now = inode != NULL ? inode->at[level] : NULL;
    if (now == NULL)
        return;
    binding->now = now;
    now->is_new_folder = !now->is_bound;
    /* A name that it has to give up anyway is the best one to take it from. */
    if (now->place == NULL || binding->old != now)
        now->place = binding;
    unlock_folder(now);
}

static bool has_old_stamp(const Saved *saved, const struct stat *status)
{
    return status->st_mtim.tv_sec == saved->status.st_mtim.tv_sec &&
           status->st_mtim.tv_nsec == saved->status.st_mtim.tv_nsec;
}

static void compare_regular(Saved *saved, int file)
{
    struct stat status = {0};
    fstat(file, &status);
    const bool has_old_size = status.st_size == saved->status.st_size;
    if (saved->content.start != NULL) {
        saved->needs_contents = !contents_are_equal(saved, file);
        saved->differs = saved->needs_contents || !has_old_stamp(saved, &status);
    } else if (saved->why_unsaved != NULL) {
        saved->needs_contents = saved->differs = !has_old_size || !has_old_stamp(saved, &status) ||
                                                 saved->hides_changes || saved->has_new_attributes;
    } else if (!saved->is_appended) {
        saved->needs_contents = saved->differs =
            !has_old_size || (!has_old_stamp(saved, &status) && !saved->has_new_attributes);
    }
}

static bool can_be_made_again(const Saved *saved)
{
    return saved->content.start != NULL ||
           (!S_ISREG(saved->status.st_mode) && !S_ISLNK(saved->status.st_mode));
}

static void look_at_file(Level level, Saved *saved, Users *users)
{
    const int file = saved_open(saved);
    saved->stays = saved->inode->is_output;
    if (file < 0) {
        /* Two threads may each have taken what seemed not to be its last name. */
        if (saved->inode->descriptor >= 0 && saved->is_bound)
            contents_save(level, saved, saved->inode->descriptor);
        saved->is_lost = true;
        saved->stays |= !saved->is_bound || (!can_be_made_again(saved) && saved->why_unsaved == NULL);
        return;
    }
    if (S_ISREG(saved->status.st_mode) && !saved->stays) {
        compare_regular(saved, file);
        saved->is_written_by_others =
            saved->differs && (saved->inode->open_links < 0 || users_include_other_writer(users, file));
    }
    /* Someone else has moved this folder. */
    saved->stays |= S_ISDIR(saved->status.st_mode) && saved->is_bound && saved->place == NULL;
    close(file);
}

static void look_for_stranger(void *context, int folder, const char *text)
{
    (void)folder;
    Listing *listing = context;
    const Name *name = listing->folder != NULL ? name_find(listing->folder, text) : NULL;
    listing->has_strangers |= name == NULL || name->at[listing->level] == NULL;
}

static bool is_new_folder_with_strangers(Level level, const Binding *binding)
{
    if (!S_ISDIR(binding->type) || (binding->now != NULL && !binding->now->is_new_folder))
        return false;
    Listing listing = {level, binding->now != NULL ? binding->now->inode : NULL, false};
    folder_each(binding->name->folder->descriptor, binding->name->text, look_for_stranger, &listing);
    return listing.has_strangers;
}

static bool is_new_file_of_other_writer(const Binding *binding, Users *users)
{
    const int file = S_ISREG(binding->type) && binding->now == NULL ? binding_open(binding) : -1;
    if (file < 0)
        return false;
    const bool is_shared = users_include_other_writer(users, file);
    close(file);
    return is_shared;
}

/* The program still has the file open as often as before, so the close that was counted was someone else's.
 */
static bool was_closed_by_other_writer(const Binding *binding, Users *users)
{
    if (!S_ISREG(binding->type) || !has_anything_to_undo(binding))
        return false;
    if (binding->name->writers < binding->held_writers)
        return users_count_holder_handles(users, binding->identity) >= binding->held_handles;
    return binding->name->writers == 0 && users_holder_writes_to(users, name_path(binding->name));
}

static void judge_name(Level level, Binding *binding, Users *users)
{
    const Saved *folder = binding->name->folder->at[level];
    /* A log stays, but not in a folder that has to go. */
    const bool is_log = binding->is_only_appended && binding->old == NULL && !folder->is_new_folder;
    /* No event comes for what another machine does to a network file system. */
    binding->stays =
        binding->name->is_report || is_log || (binding_has_moved(binding) && !binding->is_changed);
    if (binding->stays)
        return;
    const Saved *now = binding->now;
    if (binding->is_changed_by_others || (now != NULL && now->is_written_by_others) ||
        was_closed_by_other_writer(binding, users) || is_new_file_of_other_writer(binding, users)) {
        binding->stays = true;
        if (binding->is_changed && has_anything_to_undo(binding))
            warn(binding,
                 "is left alone, because another process has changed it too or has it open for writing");
    } else if (is_new_folder_with_strangers(level, binding)) {
        binding->stays = true;
        warn(binding, "is left alone, because another process has put something into it");
    }
}

static bool make_stay(Saved *saved)
{
    const bool is_news = saved != NULL && !saved->stays;
    if (is_news)
        saved->stays = true;
    return is_news;
}

/* A file that cannot have its old name back keeps its new one, and so on. True if more stays than before. */
static bool spread_staying(Level level, Binding *binding)
{
    Saved *folder = binding->name->folder->at[level];
    const bool stayed = binding->stays;
    binding->stays |= (binding->old != NULL && binding->old->stays) ||
                      (binding->now != NULL && binding->now->stays) || (folder->is_lost && folder->stays);
    bool has_spread = binding->stays != stayed;
    if (binding->stays) {
        has_spread |= make_stay(binding->old);
        has_spread |= make_stay(binding->now);
        folder->has_others_changes |= binding_has_moved(binding);
    }
    if (folder->is_new_folder && (binding->stays ? binding->type != 0 : binding->old != NULL))
        has_spread |= make_stay(folder);
    return has_spread;
}

static bool can_be_undone(const Binding *binding, Text *why_not)
{
    const Saved *old = binding->old;
    if (binding->stays || old == NULL || can_be_made_again(old) || (!old->is_lost && !old->needs_contents))
        return true;
    text_printf(why_not, "%s was not saved: %s", name_path(binding->name),
                old->why_unsaved != NULL ? old->why_unsaved
                                         : "it was changed in a way that could not be seen");
    return false;
}

bool survey(Level level, Users *users, Text *why_not)
{
    const Journal *journal = &journals[level];
    for (Saved *saved = journal->files; saved != NULL; saved = saved->next)
        unlock_folder(saved);
    for (Binding *binding = journal->bindings; binding != NULL; binding = binding->next)
        look_at_name(level, binding);
    for (Saved *saved = journal->files; saved != NULL; saved = saved->next) {
        look_at_file(level, saved, users);
        saved->stays |= saved->is_written_by_others;
    }
    for (Binding *binding = journal->bindings; binding != NULL; binding = binding->next)
        judge_name(level, binding, users);
    for (bool has_spread = true; has_spread;) {
        has_spread = false;
        for (Binding *binding = journal->bindings; binding != NULL; binding = binding->next)
            has_spread |= spread_staying(level, binding);
    }
    for (const Binding *binding = journal->bindings; binding != NULL; binding = binding->next) {
        if (!can_be_undone(binding, why_not))
            return false;
        if (binding->old != NULL && binding->now != binding->old)
            binding->old->missing_names++;
    }
    return true;
}
