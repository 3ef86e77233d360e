#include "preload/rollback/files/undo.h"

#include "preload/base/keep_errno.h"
#include "preload/events/notices.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/renames.h"
#include "preload/rollback/files/rescue.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A larger file is rewritten under its own name, as a copy would take too long. */
enum { LARGEST_COPIED = 64 * 1024 * 1024, LARGEST_DIGESTED = 16 * 1024 * 1024 };

typedef struct Aside {
    Name *name;
    Name *origin;
    File *rewritten; /* the file that waits here to be rewritten, while a copy has its name */
} Aside;

typedef struct Unlocked {
    File *file;
    mode_t mode;
} Unlocked;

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
    Vector(Unlocked) unlocked;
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

static bool close_with(int descriptor, bool result)
{
    const int cause = errno;
    if (descriptor >= 0)
        close(descriptor);
    errno = cause;
    return result;
}

static Name *add_aside(Name *origin)
{
    return vector_add(&work.asides, (Aside){name_aside(origin), origin, NULL})->name;
}

static unsigned depth_of(const File *file, bool as_it_was)
{
    unsigned depth = 0;
    for (const Name *name = NULL; depth <= DEEPEST_FOLDER * 2; depth++, file = store_at(name->folder)) {
        name = store_at(as_it_was && file->old_name != 0 ? file->old_name : file->name);
        if (name == NULL)
            break;
    }
    return depth;
}

/* After the undo has changed a file itself. `descriptor` may be an O_PATH one if the contents are the same.
 */
static void refresh(File *file, int descriptor, bool has_new_contents)
{
    struct stat status;
    if (fstat(descriptor, &status) == 0)
        file->known = file_state(&status);
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (has_new_contents && saved->is_listed)
            saved->has_no_digest = saved->is_mapped || file->known.size > LARGEST_DIGESTED ||
                                   !contents_read_digest(saved, descriptor, &saved->digest);
    }
}

/* Permissions */

static bool set_mode(File *file, mode_t mode)
{
    char path[DESCRIPTOR_PATH_SIZE];
    const int descriptor = file_open(file, O_PATH);
    descriptor_path(0, descriptor, path);
    const bool is_set = descriptor >= 0 && chmod(path, mode & ALLPERMS) == 0;
    if (is_set) {
        file->known.mode = mode;
        file->known.changed = (struct timespec){0};
    }
    return close_with(descriptor, is_set);
}

static mode_t access_needed(File *file)
{
    const Saved *saved = saved_of(file);
    if (file->is_gone || file->known.owner != geteuid() || geteuid() == 0 || file_stays(file, work.level))
        return 0;
    if (S_ISDIR(file->known.mode))
        return saved->is_changed || saved->has_new_entries ? S_IRWXU : 0;
    if (!S_ISREG(file->known.mode))
        return 0;
    return saved->is_new ? S_IRUSR : saved->is_written || saved->has_attributes ? S_IRUSR | S_IWUSR : 0;
}

/* Tests take permissions away, to see how their code copes. Outer folders come first. */
static void unlock_all(void)
{
    for (unsigned depth = 0, deepest = 0; depth <= deepest; depth++) {
        FOR_EACH_FILE (file, work.level) {
            const mode_t mode = file->known.mode;
            const mode_t missing = (mode & S_IRWXU) == S_IRWXU ? 0 : access_needed(file) & ~mode;
            const unsigned own_depth = missing != 0 ? depth_of(file, false) : 0;
            deepest = own_depth > deepest ? own_depth : deepest;
            if (missing != 0 && own_depth == depth && set_mode(file, mode | missing))
                vector_add(&work.unlocked, (Unlocked){file, mode});
        }
    }
}

static void lock_again(void)
{
    while (work.unlocked.count > 0) {
        const Unlocked *unlocked = &work.unlocked.items[--work.unlocked.count];
        if (!unlocked->file->is_gone)
            set_mode(unlocked->file, unlocked->mode);
    }
}

/* First of all, because a file that was made immutable cannot be renamed. */
static bool restore_inode_flags(File *file)
{
    Saved *saved = saved_of(file);
    if (!saved->has_inode_flags)
        return true;
    const int descriptor = file_open(file, O_RDONLY);
    const bool is_set = descriptor >= 0 && ioctl(descriptor, FS_IOC_SETFLAGS, &saved->inode_flags) == 0;
    file->known.changed = (struct timespec){0};
    return close_with(descriptor, is_set) || fail_at(store_at(file->name));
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
    refresh(file, descriptor, true);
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
            const unsigned own_depth = depth_of(store_at((*name)->folder), true);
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
    refresh(copy, descriptor, true);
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
    refresh(file, descriptor, true);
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

/* Attributes */

/* A file that can no longer be found is a failure only if the attempt has changed it. */
static bool visit_file(File *file,
                       bool (*visit)(File *file, int descriptor, const char *path, struct stat *status))
{
    char path[PATH_MAX];
    struct stat status;
    const int descriptor = file_choose_name(file, NULL) ? file_open(file, O_PATH) : -1;
    const bool is_found = descriptor >= 0 && fstat(descriptor, &status) == 0 && file_path(file, path);
    const bool is_done = is_found ? visit(file, descriptor, path, &status) : !saved_of(file)->is_changed;
    return close_with(descriptor, is_done || fail_at(store_at(file->name)));
}

/* An owner or an extended attribute may be beyond our rights, which must show while the undo can be taken
 * back. */
static bool restore_privileged(File *file, int descriptor, const char *path, struct stat *status)
{
    const Saved *saved = saved_of(file);
    const FileState *old = &saved->state;
    const bool sets_owner = status->st_uid != old->owner || status->st_gid != old->group;
    /* An access list could close what has yet to be written. */
    const bool sets_extended = saved->has_attributes && !saved->is_written && !S_ISDIR(old->mode);
    if (!(saved->is_changed || saved->is_written) || !(sets_owner || sets_extended))
        return true;
    const bool is_set =
        (!sets_owner || fchownat(descriptor, "", old->owner, old->group, AT_EMPTY_PATH) == 0) &&
        (!sets_extended || contents_restore_attributes(saved, path));
    KEEP_ERRNO;
    fstat(descriptor, status);
    file->known.owner = status->st_uid;
    file->known.group = status->st_gid;
    file->known.mode = status->st_mode;
    file->known.changed = (struct timespec){0};
    return is_set;
}

static bool restore_attributes(File *file, int descriptor, const char *path, struct stat *status)
{
    const Saved *saved = saved_of(file);
    const FileState *old = &saved->state;
    /* Another process may have written it since it was put back, and that is then its state. */
    const bool is_untouched = S_ISDIR(old->mode)
                                  ? !saved->has_foreign_entries
                                  : !S_ISREG(old->mode) || times_equal(status->st_mtim, file->known.modified);
    const bool sets_all = saved->is_changed || saved->is_written;
    if (sets_all && (!contents_restore_attributes(saved, path) ||
                     (!S_ISLNK(old->mode) && status->st_mode != old->mode && !set_mode(file, old->mode))))
        return false;
    /* Only its owner may set a file's times. */
    if (is_untouched)
        utimensat(AT_FDCWD, path, (struct timespec[]){saved->accessed, old->modified}, AT_SYMLINK_NOFOLLOW);
    if (is_untouched || S_ISDIR(old->mode))
        refresh(file, descriptor, false);
    VECTOR_EACH (unlocked, &work.unlocked) {
        if (unlocked->file == file && sets_all)
            unlocked->mode = old->mode;
    }
    return true;
}

/* Inner files first, as a folder's old mode may close it. */
static bool restore_all_attributes(void)
{
    unsigned deepest = 0;
    VECTOR_EACH (file, &work.survey->files) {
        file_choose_name(*file, NULL);
        deepest = depth_of(*file, false) > deepest ? depth_of(*file, false) : deepest;
    }
    for (unsigned depth = deepest + 1; depth-- > 0;) {
        VECTOR_EACH (file, &work.survey->files) {
            if (!(*file)->is_gone && depth_of(*file, false) == depth &&
                !visit_file(*file, restore_attributes))
                return false;
        }
    }
    return true;
}

static bool set_aside_all(void)
{
    VECTOR_EACH (file, &work.survey->files) {
        if (!restore_inode_flags(*file))
            return false;
    }
    if (!restore_names() || !check_asides() || !cover_all() || !has_room_to_rewrite())
        return false;
    VECTOR_EACH (file, &work.survey->files) {
        if (!(*file)->is_gone && !visit_file(*file, restore_privileged))
            return false;
    }
    return true;
}

bool undo(Survey *survey)
{
    work.survey = survey;
    work.level = survey->level;
    errno = ENOMEM;
    if (!store_reserve((survey->names.count + survey->files.count) *
                       (2 * sizeof(File) + sizeof(Name) + NAME_MAX)))
        return fail_at(NULL);
    unlock_all();
    bool is_undone = set_aside_all();
    if (is_undone) {
        work.made.count = 0;
        is_undone = rewrite_all();
        is_undone &= delete_asides(false);
        is_undone = is_undone && restore_all_attributes();
    } else {
        renames_reverse();
        delete_asides(true);
    }
    lock_again();
    renames_commit();
    vector_release(&work.asides);
    vector_release(&work.unlocked);
    vector_release(&work.made);
    return is_undone;
}
