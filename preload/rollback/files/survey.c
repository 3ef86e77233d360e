#include "preload/rollback/files/survey.h"

#include "preload/base/plain.h"
#include "preload/linux/handles.h"
#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/integrity.h"
#include "preload/rollback/files/ipc_objects.h"
#include "preload/rollback/rollback.h"

#include <string.h>

typedef struct Listing {
    const Survey *survey;
    const File *folder;
    bool is_known;
} Listing;

bool name_is_in_new_folder(const Name *name, Level level)
{
    return ((const File *)store_at(name->folder))->at[level].is_new;
}

static bool has_ending(const Name *name, const char *ending)
{
    const char *found = strrchr(name->text, '.');
    return found != NULL && strcmp(found, ending) == 0;
}

static bool is_raw_profile(const Name *name)
{
    return has_ending(name, ".profraw") || plain_after(name->text, "gmon.out") != NULL;
}

static bool is_looked_at(const File *file, const Name *name, Level level)
{
    const File *folder = store_at(name->folder);
    return look_is_noted(level, look_at_file(file->identity)) ||
           look_is_noted(level, look_for_name(name->text)) ||
           (file->at[level].is_new && look_is_noted(level, look_into_folder(folder->identity)));
}

static bool is_log(const File *file, const Name *name, Level level)
{
    const Saved *saved = &file->at[level];
    return saved->is_appended && !saved->is_changed && !saved->is_mapped && name->at[level].old == 0 &&
           !is_raw_profile(name) && !is_looked_at(file, name, level);
}

static bool is_changed_by_others(const File *file, Level level)
{
    struct stat status;
    if (file->at[level].is_foreign)
        return true;
    return name_stat(store_at(file->name), &status) ? !file_is_as_known(file, level, &status)
                                                    : errno != EACCES;
}

/* gcov's counts are taken out of its files one by one. Other profiles are undone unless they are shared. */
static bool is_lasting_profile(const Name *name, Level level)
{
    const File *file = store_at(name->now);
    if (!is_raw_profile(name))
        return has_ending(name, ".gcda");
    return file == NULL || file->name == 0 || name->at[level].is_foreign || is_changed_by_others(file, level);
}

static bool is_report(const Name *name, Level level)
{
    return (name->is_report || is_lasting_profile(name, level)) && !name_is_in_new_folder(name, level);
}

bool file_stays(const File *file, Level level)
{
    const Name *name = store_at(file->name);
    if (name == NULL || name_is_in_new_folder(name, level))
        return false;
    if (is_report(name, level))
        return true;
    /* A new start would write a log's earlier lines again, so it goes back unless it has others too. */
    return is_log(file, name, level) &&
           (level == AT_UNIT || file->has_attempts_lines || is_changed_by_others(file, level));
}

bool file_has_shown_leftovers(const File *file, Level level)
{
    const Name *name = store_at(file->name);
    return file->at[level].has_outlasted_undo && name != NULL && !is_report(name, level) &&
           is_looked_at(file, name, level);
}

static const char *in_words(const File *file)
{
    return name_in_words(store_at(file->name != 0 ? file->name : file->old_name));
}

bool survey_refuse_foreign(const Survey *survey, const Name *name)
{
    return rollback_refuse(survey->why_not, "another process has changed %s", name_in_words(name));
}

bool survey_refuse_error(const Survey *survey, const Name *name)
{
    const int cause = errno;
    if (cause == ENOENT || cause == ESTALE || cause == ENOTDIR || cause == EEXIST || cause == ELOOP)
        return survey_refuse_foreign(survey, name);
    if (cause == EWOULDBLOCK || cause == ETXTBSY)
        return rollback_refuse(survey->why_not, "another process is using %s", name_in_words(name));
    return rollback_refuse(survey->why_not, "%s: %s%s", name_in_words(name), strerror(cause),
                           cause == EMFILE ? "; raise ulimit -n" : "");
}

/* A new file gets the group of a set-group-ID folder without asking. */
static bool may_give_group(const File *file, gid_t group)
{
    const Name *name = store_at(file->old_name);
    const File *folder = file->is_gone && name != NULL ? store_at(name->folder) : NULL;
    return group == getegid() || group_member(group) != 0 ||
           (folder != NULL && (folder->known.mode & S_ISGID) != 0 && folder->known.group == group);
}

/* Whether we have the right to give the file its old owner, group and mode. */
static bool may_restore_status(const File *file, const FileState *old)
{
    const FileState *now = &file->known;
    if (geteuid() == 0 ||
        (!file->is_gone && now->owner == old->owner && now->group == old->group && now->mode == old->mode))
        return true;
    return old->owner == geteuid() &&
           ((!file->is_gone && now->group == old->group) || may_give_group(file, old->group));
}

static bool check_saved(const Survey *survey, const File *file)
{
    if (!may_restore_status(file, &file->at[survey->level].state))
        return rollback_refuse(survey->why_not,
                               "%s had an owner, a group or a mode that only root could give it again",
                               in_words(file));
    switch (file->at[survey->level].unsaved) {
    case IS_SAVED:
        return true;
    case UNSAVED_PAST_LIMIT:
        return rollback_refuse(survey->why_not, "the old contents of %s are past the limit of %d MiB",
                               in_words(file), MOST_SAVED_MEBIBYTES);
    case UNSAVED_LARGE_MAPPING:
        return rollback_refuse(survey->why_not, "a mapping of %s for writing is past the limit on its size",
                               in_words(file));
    case UNSAVED_WATCHED:
        return rollback_refuse(survey->why_not, "%s was not saved, as the program watches it being read",
                               in_words(file));
    case UNSAVED_SERVER:
        return rollback_refuse(survey->why_not, "%s was deleted, and a new one would not lead to its server",
                               in_words(file));
    default:
        return rollback_refuse(survey->why_not, "%s could not be read before it was changed", in_words(file));
    }
}

static bool check_unused(const Survey *survey, const File *file, int descriptor)
{
    const pid_t user = users_find_other(survey->users, file, descriptor);
    if (user == UNKNOWN_USER)
        return rollback_refuse(survey->why_not, "another process is using %s", in_words(file));
    return user == 0 ||
           rollback_refuse(survey->why_not, "another process (%d) is using %s", (int)user, in_words(file));
}

bool survey_check_file(const Survey *survey, const File *file, int descriptor)
{
    const Saved *saved = &file->at[survey->level];
    const bool is_readable = (fcntl(descriptor, F_GETFL) & O_PATH) == 0;
    /* The lease comes first, so that what is checked next stays true. */
    if (!S_ISLNK(file->known.mode) && !check_unused(survey, file, is_readable ? descriptor : -1))
        return false;
    struct stat status;
    uint64_t digest = saved->digest;
    if (is_readable && !saved->has_no_digest && !contents_read_digest(saved, descriptor, &digest))
        return survey_refuse_error(survey, store_at(file->name));
    return (!saved->is_foreign && digest == saved->digest && fstat(descriptor, &status) == 0 &&
            file_is_as_known(file, survey->level, &status)) ||
           survey_refuse_foreign(survey, store_at(file->name));
}

static void check_entry(void *context, int folder, const char *text)
{
    (void)folder;
    Listing *listing = context;
    const Name *name = name_find(listing->folder, text);
    if (listing->is_known && (name == NULL || name->now == 0 || !name->at[listing->survey->level].is_listed))
        listing->is_known = rollback_refuse(listing->survey->why_not, "another process has put %s into %s",
                                            text, in_words(listing->folder));
}

/* What its owner has locked is checked once the undo has unlocked it. */
static bool refuse_unless_locked(const Survey *survey, const Name *name)
{
    return errno == EACCES || survey_refuse_error(survey, name);
}

static bool check_present(const Survey *survey, File *file)
{
    if (!file_choose_name(file, NULL))
        return rollback_refuse(survey->why_not, "%s was deleted, and has other hard links in unknown places",
                               in_words(file));
    int descriptor = S_ISREG(file->known.mode) ? file_open(file, O_RDONLY) : -1;
    descriptor = descriptor >= 0 ? descriptor : file_open(file, O_PATH);
    if (descriptor < 0)
        return refuse_unless_locked(survey, store_at(file->name));
    Listing listing = {survey, file, survey_check_file(survey, file, descriptor)};
    if (S_ISDIR(file->known.mode) && file->at[survey->level].is_new)
        folder_each(descriptor, ".", check_entry, &listing);
    close(descriptor);
    return listing.is_known;
}

static bool check_deleted(const Survey *survey, const File *file)
{
    if (file->at[survey->level].is_foreign)
        return survey_refuse_foreign(survey, store_at(file->old_name));
    if (S_ISFIFO(file->known.mode) && survey->level == AT_UNIT && !survey->users->attempt_is_alive &&
        users_holder_has(survey->users, file->identity))
        return rollback_refuse(survey->why_not, "%s was deleted while the program had it open",
                               in_words(file));
    return check_saved(survey, file);
}

static bool check_name(const Survey *survey, const Name *name)
{
    const Level level = survey->level;
    File *old = store_at(name->at[level].old);
    File *now = store_at(name->now);
    const File *folder = store_at(name->folder);
    if (name->at[level].is_foreign || (old != NULL && (old->at[level].is_new || !old->at[level].is_listed)) ||
        (now != NULL && (now->is_gone || !now->at[level].is_listed)))
        return survey_refuse_foreign(survey, name);
    if (!folder->is_gone) {
        const int place = file_open(folder, O_PATH);
        if (place < 0)
            return refuse_unless_locked(survey, store_at(folder->name));
        struct stat status;
        const int cause = fstatat(place, name->text, &status, AT_SYMLINK_NOFOLLOW) == 0 ? 0 : errno;
        close(place);
        if (cause != EACCES &&
            (now == NULL ? cause != ENOENT
                         : cause != 0 || !file_identity_equal(status_identity(&status), now->identity)))
            return survey_refuse_foreign(survey, name);
    }
    if (now != NULL && now->at[level].is_new && !check_present(survey, now))
        return false;
    if (old != NULL && !old->is_gone && S_ISDIR(old->known.mode) && old->at[level].has_foreign_entries)
        return survey_refuse_foreign(survey, store_at(old->name));
    return old == NULL || (old->is_gone ? check_deleted(survey, old) : check_present(survey, old));
}

/* Writes through a mapping are not seen, so the contents must tell. */
static bool has_changed_in_memory(const File *file, Level level)
{
    const int descriptor = file_open(file, O_RDONLY);
    const bool is_old = descriptor >= 0 && contents_are_old(&file->at[level], descriptor);
    if (descriptor >= 0)
        close(descriptor);
    return !is_old;
}

static bool has_new_attributes(const File *file, const Saved *saved)
{
    return saved->is_changed &&
           (saved->has_attributes || saved->has_inode_flags || file->known.mode != saved->state.mode ||
            file->known.owner != saved->state.owner || file->known.group != saved->state.group ||
            !times_equal(file->known.modified, saved->state.modified));
}

static bool add_folder(Survey *survey, File *folder)
{
    const Saved *saved = &folder->at[survey->level];
    const int descriptor = file_open(folder, O_PATH);
    struct stat status;
    if (descriptor >= 0 && fstat(descriptor, &status) == 0)
        file_observe(&status);
    if (descriptor >= 0)
        close(descriptor);
    /* A folder that is not there any more matters only if a name in it does. */
    if (descriptor < 0 && errno != EACCES)
        return !saved->is_changed || survey_refuse_error(survey, store_at(folder->name));
    if (saved->is_foreign && saved->is_changed)
        return survey_refuse_foreign(survey, store_at(folder->name));
    if (saved->is_changed || saved->has_new_entries)
        vector_add(&survey->files, folder);
    return !saved->is_changed || check_saved(survey, folder);
}

static bool add_file(Survey *survey, File *file)
{
    const Level level = survey->level;
    Saved *saved = &file->at[level];
    if (!file->is_gone)
        file_choose_name(file, NULL);
    if (file_stays(file, level)) {
        file->has_attempts_lines |= level == AT_UNIT && (saved->is_written || saved->is_new);
        return true;
    }
    if (saved->is_new || file->is_gone)
        return true;
    if (S_ISDIR(file->known.mode))
        return add_folder(survey, file);
    saved->is_written |= saved->is_mapped && has_changed_in_memory(file, level);
    if (saved->is_written || has_new_attributes(file, saved)) {
        vector_add(&survey->files, file);
        return check_present(survey, file) &&
               (!(saved->is_written || saved->has_attributes) || check_saved(survey, file));
    }
    /* It may have been written by a call that no hook sees. */
    return !saved->is_opened || file->name == 0 || !is_changed_by_others(file, level) ||
           rollback_refuse(survey->why_not, "%s was changed by another process, or not through libc",
                           in_words(file));
}

static bool needs_undo(const Name *name, Level level)
{
    const File *now = store_at(name->now);
    return name->now != name->at[level].old && !is_report(name, level) &&
           !(name->at[level].old == 0 && now->name == ref_of(name) && now->at[level].is_new &&
             file_stays(now, level));
}

/* A cleanup command may have deleted what the program made long ago. */
static void forget_vanished_files(void)
{
    FOR_EACH_NAME (name, AT_PROGRAM) {
        File *file = store_at(name->now);
        struct stat status;
        if (name->at[AT_PROGRAM].old == 0 && file != NULL && file->at[AT_PROGRAM].is_new &&
            (S_ISDIR(file->known.mode) || file->known.links == 1) && !name_stat(name, &status) &&
            errno == ENOENT)
            file->is_gone = true;
    }
    FOR_EACH_NAME (name, AT_PROGRAM) {
        const File *file = store_at(name->now);
        if (name->at[AT_PROGRAM].old == 0 && !name->at[AT_UNIT].is_listed && file != NULL && file->is_gone)
            name_set(name, NULL);
    }
}

bool survey_take(Survey *survey)
{
    const Level level = survey->level;
    blind_spots_settle();
    integrity_check(level);
    if (!level_is_usable(level))
        return rollback_refuse(survey->why_not, "%s", level_failure(level));
    if (level == AT_PROGRAM && !survey->users->attempt_is_alive)
        forget_vanished_files();
    FOR_EACH_NAME (name, level) {
        File *old = store_at(name->at[level].old);
        if (!needs_undo(name, level))
            continue;
        vector_add(&survey->names, name);
        if (old != NULL)
            old->old_name = ref_of(name);
    }
    FOR_EACH_FILE (file, level) {
        if (!add_file(survey, file))
            return false;
    }
    VECTOR_EACH (name, &survey->names) {
        if (!check_name(survey, *name))
            return false;
    }
    return ipc_objects_can_undo(level, survey->users->attempt_is_alive, survey->why_not);
}

void survey_release(Survey *survey)
{
    VECTOR_EACH (name, &survey->names) {
        File *old = store_at((*name)->at[survey->level].old);
        if (old != NULL)
            old->old_name = 0;
    }
    vector_release(&survey->names);
    vector_release(&survey->files);
}
