#include "preload/rollback/files/undo.h"

#include "preload/events/notices.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/file_status.h"
#include "preload/rollback/files/renames.h"
#include "preload/rollback/files/rescue.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A larger file is rewritten under its own name, as a copy would take too long. */
enum { LARGEST_COPIED = 64 * 1024 * 1024 };

typedef struct Aside {
    Name *name;
    Name *origin;
    File *rewritten; /* the file that waits here to be rewritten, while a copy has its name */
} Aside;

typedef struct Sweep {
    const File *folder;
    const Name *origin;
    bool deletes;
    bool is_clean;
} Sweep;

static struct {
    Survey *survey;
    Level level;
    Vector(Aside) asides;
    Vector(File *) made; /* in this undo, so nobody needs them if it is taken back */
} work;

static Saved *saved_of(File *file)
{
    return &file->at[work.level];
}

static bool fail_at(const Name *name)
{
    return survey_refuse_error(work.survey, name);
}

static Name *add_aside(Name *origin)
{
    return vector_add(&work.asides, (Aside){name_aside(origin), origin, NULL})->name;
}

/* Making what was deleted */

static Key successor_key(ino_t deleted)
{
    return key_mix(key_mix(key_of("successor"), journal->unit), deleted);
}

const File *undo_successor(ino_t deleted)
{
    return store_at(journal_find_number(successor_key(deleted)));
}

/* Gives a descriptor of the new file. A regular one is left empty. */
static int create(const Name *name, const Saved *saved)
{
    const mode_t type = saved->state.mode & S_IFMT;
    const int folder = file_open(store_at(name->folder), O_PATH);
    char text[PATH_MAX + 1] = "";
    if (folder < 0)
        return -1;
    int result = -1;
    if (type == S_IFREG) {
        result = openat(folder, name->text, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    } else {
        if (type == S_IFLNK)
            blocks_read(saved->blocks, text, PATH_MAX);
        if ((type == S_IFDIR   ? mkdirat(folder, name->text, S_IRWXU)
             : type == S_IFLNK ? symlinkat(text, folder, name->text)
                               : mknodat(folder, name->text, type | S_IRUSR | S_IWUSR, 0)) == 0)
            result = openat(folder, name->text, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    }
    close_with(folder, true);
    return result;
}

/* So that others can use it as soon as it has its name. What cannot be set now is reported later. */
static void give_status(int descriptor, const Saved *saved)
{
    (void)!fchown(descriptor, saved->state.owner, saved->state.group);
    fchmod(descriptor, (saved->state.mode & ACCESSPERMS) | S_IRUSR | S_IWUSR);
    futimens(descriptor, (struct timespec[]){saved->accessed, saved->state.modified});
}

static bool make_again(File *file, Name *aside)
{
    const int descriptor = create(aside, saved_of(file));
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status) != 0)
        return false;
    *journal_number(successor_key(file->identity.inode)) = ref_of(file);
    /* An earlier file may have had this number, and its successor is not this one's. */
    *journal_number(successor_key(status.st_ino)) = 0;
    journal->has_made_files_again = true;
    file_revive(file, &status);
    name_set(aside, file);
    vector_add(&work.made, file);
    vector_add(&work.survey->files, file);
    saved_of(file)->is_written = saved_of(file)->has_foreign_entries = false;
    if (!S_ISREG(status.st_mode))
        return close_with(descriptor, true);
    const bool is_filled = contents_restore(saved_of(file), descriptor);
    const int cause = errno;
    give_status(descriptor, saved_of(file));
    file_refresh(file, descriptor, true);
    errno = cause;
    return close_with(descriptor, is_filled);
}

static bool link_again(File *file, Name *aside)
{
    const Name *name = store_at(file->name);
    const int from = file_open(store_at(name->folder), O_PATH);
    const int to = from < 0 ? -1 : file_open(store_at(aside->folder), O_PATH);
    const bool is_linked = to >= 0 && linkat(from, name->text, to, aside->text, 0) == 0;
    if (is_linked) {
        name_set(aside, file);
        file->known.links++;
        file->known.changed = (struct timespec){0};
    }
    return close_with(from, close_with(to, is_linked));
}

/* Names */

static bool is_as_it_was(const Name *name)
{
    const Binding *binding = &name->at[work.level];
    return !name->is_aside && (!binding->is_listed || binding->old == name->now);
}

static bool restore_name(Name *name)
{
    File *old = store_at(name->at[work.level].old);
    if (name->now == ref_of(old) || name_is_in_new_folder(name, work.level))
        return true;
    if (old == NULL)
        return rename_move(name, add_aside(name));
    if (!old->is_gone && !file_choose_name(old, NULL))
        return errno = ENOENT, false;
    Name *present = old->is_gone ? NULL : store_at(old->name);
    if (present != NULL && !is_as_it_was(present) && name->now == 0)
        return rename_move(present, name);
    Name *aside = add_aside(name);
    const bool is_ready = present == NULL         ? make_again(old, aside)
                          : is_as_it_was(present) ? link_again(old, aside)
                                                  : rename_move(present, aside);
    return is_ready && (name->now == 0 ? rename_move(aside, name) : rename_exchange(aside, name));
}

/* From the root down, as the folders were. So a folder is in its place before anything is moved into it. */
static bool restore_names(void)
{
    for (unsigned depth = 0, deepest = 0; depth <= deepest; depth++) {
        VECTOR_EACH (name, &work.survey->names) {
            if (name_is_in_new_folder(*name, work.level))
                continue;
            const unsigned own_depth = file_depth(store_at((*name)->folder), true);
            deepest = own_depth > deepest ? own_depth : deepest;
            if (own_depth == depth && !restore_name(*name))
                return fail_at(*name);
        }
    }
    return true;
}

/* What has been set aside */

static bool was_made(const File *file)
{
    VECTOR_EACH (made, &work.made) {
        if (*made == file)
            return true;
    }
    return false;
}

static bool sweep(Name *name, const Name *origin, bool deletes);

static void sweep_entry(void *context, int folder, const char *text)
{
    (void)folder;
    Sweep *state = context;
    Name *name = name_find(state->folder, text);
    if (state->is_clean)
        state->is_clean = name == NULL || name->now == 0 ? survey_refuse_foreign(work.survey, state->origin)
                                                         : sweep(name, state->origin, state->deletes);
}

static bool delete_name(Name *name, File *file)
{
    const bool is_folder = S_ISDIR(file->known.mode);
    const int folder = file_open(store_at(name->folder), O_PATH);
    if (!close_with(folder, folder >= 0 && unlinkat(folder, name->text, is_folder ? AT_REMOVEDIR : 0) == 0))
        return false;
    name_set(name, NULL);
    file->is_gone = is_folder || file->known.links <= 1;
    file->known.links--;
    file->known.changed = (struct timespec){0};
    return true;
}

/* The path that a name had before it, or a folder above it, was set aside from `origin`. */
static const char *former_path(const Name *name, const Name *origin)
{
    static Text path;
    if (name->is_aside) {
        text_truncate(&path, 0);
        text_add(&path, name_in_words(origin));
    } else {
        former_path(store_at(((const File *)store_at(name->folder))->name), origin);
        text_printf(&path, "/%s", name->text);
    }
    return text_string(&path);
}

/* Checks that a file or a tree holds only the run's work, and deletes it if asked to. */
static bool sweep(Name *name, const Name *origin, bool deletes)
{
    File *file = store_at(name->now);
    file->name = ref_of(name);
    const bool is_surplus = saved_of(file)->is_new || was_made(file);
    int descriptor = is_surplus && S_ISREG(file->known.mode) ? file_open(file, O_RDONLY) : -1;
    descriptor = descriptor >= 0 ? descriptor : file_open(file, O_PATH);
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status) != 0)
        return fail_at(origin);
    Sweep state = {file, origin, deletes, true};
    if (is_surplus)
        state.is_clean = survey_check_file(work.survey, file, descriptor);
    else if (S_ISDIR(status.st_mode) || status.st_nlink < 2)
        state.is_clean = survey_refuse_foreign(work.survey, origin);
    if (state.is_clean && !deletes && saved_of(file)->is_new && saved_of(file)->is_mapped)
        state.is_clean = rescue_file(former_path(name, origin), descriptor, work.survey->why_not);
    const bool is_leased = state.is_clean && lease_is_unbroken(descriptor);
    if (state.is_clean && S_ISDIR(status.st_mode))
        folder_each(descriptor, ".", sweep_entry, &state);
    if (!state.is_clean || !deletes)
        return close_with(descriptor, state.is_clean);
    if (!delete_name(name, file))
        return close_with(descriptor, fail_at(origin));
    if (is_leased)
        rescue_if_written(former_path(name, origin), descriptor);
    return is_leased || close_with(descriptor, true);
}

static bool check_asides(void)
{
    /* Whoever has opened something since the survey can now be told from those who come too late. */
    if (work.survey->users->has_read_proc)
        users_forget(work.survey->users);
    VECTOR_EACH (aside, &work.asides) {
        if (aside->name->now != 0 && !sweep(aside->name, aside->origin, false))
            return false;
    }
    return true;
}

/* Gives it its name back if that is free. */
static void keep(const Aside *aside)
{
    if (aside->origin->now == 0 && rename_move(aside->name, aside->origin))
        return;
    Text path = {0};
    text_add(&path, name_in_words(aside->name));
    notice_warning("%s was changed while it was being undone, so what it held is kept as %s",
                   name_in_words(aside->origin), text_string(&path));
    text_release(&path);
}

/* `is_reversed`: what the attempt left is wanted again, so only what the undo has added may go. */
static bool delete_asides(bool is_reversed)
{
    Text *why_not = work.survey->why_not;
    Text unwanted = {0};
    bool are_gone = true;
    for (size_t i = 0; i < work.asides.count; i++) {
        const Aside *aside = &work.asides.items[is_reversed ? work.asides.count - 1 - i : i];
        File *file = store_at(aside->name->now);
        work.survey->why_not = why_not->length > 0 ? &unwanted : why_not;
        if (file == NULL)
            continue;
        const bool is_wanted = is_reversed && saved_of(file)->is_new && !was_made(file);
        if (is_wanted || !sweep(aside->name, aside->origin, true)) {
            keep(aside);
            are_gone = false;
        }
    }
    work.survey->why_not = why_not;
    text_release(&unwanted);
    return are_gone;
}

/* Contents */

static bool make_copy(File *file, int source, Name *aside)
{
    const int descriptor = create(aside, saved_of(file));
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status) != 0)
        return false;
    File *copy = file_add(&status);
    file_list(copy, work.level, NULL);
    name_set(aside, copy);
    vector_add(&work.made, copy);
    const bool is_filled = contents_copy(source, descriptor, saved_of(file)->tail) &&
                           contents_restore(saved_of(file), descriptor);
    const int cause = errno;
    give_status(descriptor, saved_of(file));
    file_refresh(copy, descriptor, true);
    errno = cause;
    return close_with(descriptor, is_filled);
}

/* Renaming in a folder moves its time, which must then be put back too. */
static void add_to_survey(File *folder)
{
    const int descriptor = file_open(folder, O_PATH);
    struct stat status;
    if (!saved_of(folder)->has_new_entries && !saved_of(folder)->is_changed &&
        fstat(descriptor, &status) == 0) {
        Saved *saved = file_list(file_observe(&status), work.level, &status);
        saved->state = file_state(&status);
        saved->has_new_entries = true;
        saved->has_foreign_entries = false;
        vector_add(&work.survey->files, folder);
    }
    close_with(descriptor, true);
}

/* Sets a file with new contents aside. It must stay the same file, as it may be open or have other names. */
static bool cover(File *file)
{
    file_choose_name(file, is_as_it_was);
    Name *name = store_at(file->name);
    const int descriptor = file_open(file, O_RDWR);
    if (descriptor < 0)
        return fail_at(name);
    if (!survey_check_file(work.survey, file, descriptor))
        return close_with(descriptor, false);
    struct stat status;
    if (fstat(descriptor, &status) != 0 || status.st_blocks > LARGEST_COPIED / 512)
        return close_with(descriptor, true);
    const bool was_leased = lease_is_unbroken(descriptor);
    add_to_survey(store_at(name->folder));
    Name *aside = add_aside(name);
    if (!make_copy(file, descriptor, aside) || !rename_exchange(aside, name)) {
        /* The folder may be closed to us, or the file may be mounted there. */
        const bool needs_no_copy = errno == EACCES || errno == EPERM || errno == EBUSY || errno == EROFS;
        return close_with(descriptor, needs_no_copy || fail_at(name));
    }
    work.asides.items[work.asides.count - 1].rewritten = file;
    errno = EWOULDBLOCK;
    const bool is_used = was_leased && !lease_is_unbroken(descriptor);
    return close_with(descriptor, !is_used || fail_at(name));
}

static bool check_covered(File *file)
{
    const int descriptor = file_open(file, O_RDONLY);
    return close_with(descriptor, descriptor >= 0 ? survey_check_file(work.survey, file, descriptor)
                                                  : fail_at(store_at(file->name)));
}

static bool rescue_rewritten(File *file)
{
    const Name *name = store_at(file->name);
    VECTOR_EACH (aside, &work.asides)
        name = aside->rewritten == file ? aside->origin : name;
    const int descriptor = file_open(file, O_RDONLY);
    return close_with(descriptor, descriptor >= 0
                                      ? rescue_file(name_in_words(name), descriptor, work.survey->why_not)
                                      : fail_at(name));
}

/* Rewriting makes each file as large as its copy is, and that must not fail halfway. */
static bool has_room_to_rewrite(void)
{
    uint64_t growth = 0;
    VECTOR_EACH (aside, &work.asides) {
        struct stat file;
        struct stat copy;
        struct statvfs disk;
        if (aside->rewritten == NULL || !name_stat(aside->name, &file) || !name_stat(aside->origin, &copy) ||
            copy.st_blocks <= file.st_blocks)
            continue;
        growth += (uint64_t)(copy.st_blocks - file.st_blocks) * S_BLKSIZE;
        const int descriptor = file_open(aside->rewritten, O_PATH);
        /* A file system without a limit counts no blocks. */
        if (close_with(descriptor, fstatvfs(descriptor, &disk) == 0) && disk.f_blocks > 0 &&
            (geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize < growth)
            return errno = ENOSPC, fail_at(aside->origin);
    }
    return true;
}

static bool cover_all(void)
{
    for (size_t i = 0; i < work.survey->files.count; i++) {
        File *file = work.survey->files.items[i];
        if (saved_of(file)->is_written &&
            (!cover(file) || (saved_of(file)->is_mapped && !rescue_rewritten(file))))
            return false;
    }
    if (work.survey->users->has_read_proc)
        users_forget(work.survey->users);
    VECTOR_EACH (aside, &work.asides) {
        if (aside->rewritten != NULL && !check_covered(aside->rewritten))
            return false;
    }
    return true;
}

static bool rewrite(File *file)
{
    const Saved *saved = saved_of(file);
    const int descriptor = file_open(file, O_RDWR);
    if (descriptor < 0)
        return fail_at(store_at(file->name));
    if (!survey_check_file(work.survey, file, descriptor))
        return close_with(descriptor, false);
    const bool is_rewritten = contents_restore(saved, descriptor) || fail_at(store_at(file->name));
    futimens(descriptor, (struct timespec[]){saved->accessed, saved->state.modified});
    file_refresh(file, descriptor, true);
    return close_with(descriptor, is_rewritten);
}

/* Gives the rewritten file its name back. If another process has taken to the copy, that keeps the name. */
static bool uncover(const Aside *aside)
{
    File *copy = store_at(aside->origin->now);
    const int descriptor = file_open(copy, O_RDONLY);
    bool is_back =
        descriptor >= 0 ? survey_check_file(work.survey, copy, descriptor) : fail_at(aside->origin);
    const bool was_leased = is_back && lease_is_unbroken(descriptor);
    is_back = is_back && (rename_exchange(aside->name, aside->origin) || fail_at(aside->origin));
    if (is_back && was_leased && !lease_is_unbroken(descriptor) &&
        rename_exchange(aside->name, aside->origin))
        is_back = survey_refuse_foreign(work.survey, aside->origin);
    if (!is_back)
        vector_add(&work.made, aside->rewritten);
    return close_with(descriptor, is_back);
}

static bool rewrite_all(void)
{
    Text *why_not = work.survey->why_not;
    Text unwanted = {0};
    VECTOR_EACH (file, &work.survey->files) {
        work.survey->why_not = why_not->length > 0 ? &unwanted : why_not;
        if (!saved_of(*file)->is_written || !rewrite(*file))
            continue;
        VECTOR_EACH (aside, &work.asides) {
            if (aside->rewritten == *file)
                uncover(aside);
        }
    }
    work.survey->why_not = why_not;
    text_release(&unwanted);
    return why_not->length == 0;
}

/* The whole */

static bool set_aside_all(void)
{
    return file_status_restore_flags(work.survey) && restore_names() && check_asides() && cover_all() &&
           has_room_to_rewrite() && file_status_restore_privileged(work.survey);
}

bool undo(Survey *survey)
{
    work.survey = survey;
    work.level = survey->level;
    errno = ENOMEM;
    if (!store_reserve((survey->names.count + survey->files.count) *
                       (2 * sizeof(File) + sizeof(Name) + NAME_MAX)))
        return fail_at(NULL);
    file_status_unlock(survey);
    bool is_undone = set_aside_all();
    if (is_undone) {
        work.made.count = 0;
        is_undone = rewrite_all();
        is_undone &= delete_asides(false);
        is_undone = is_undone && file_status_restore(survey);
    } else {
        renames_reverse();
        delete_asides(true);
    }
    file_status_lock_again();
    renames_commit();
    vector_release(&work.asides);
    vector_release(&work.made);
    return is_undone;
}
