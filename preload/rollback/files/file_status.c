#include "preload/rollback/files/file_status.h"

#include "preload/base/keep_errno.h"
#include "preload/rollback/files/contents.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { LARGEST_DIGESTED = 16 * 1024 * 1024 };

typedef struct Unlocked {
    File *file;
    mode_t mode;
} Unlocked;

static Vector(Unlocked) unlocked_files;

unsigned file_depth(const File *file, bool as_it_was)
{
    unsigned depth = 0;
    for (const Name *name = NULL; depth <= DEEPEST_FOLDER * 2; depth++, file = store_at(name->folder)) {
        name = store_at(as_it_was && file->old_name != 0 ? file->old_name : file->name);
        if (name == NULL)
            break;
    }
    return depth;
}

void file_refresh(File *file, int descriptor, bool has_new_contents)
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

static mode_t access_needed(const Survey *survey, File *file)
{
    const Saved *saved = &file->at[survey->level];
    if (file->is_gone || file->known.owner != geteuid() || geteuid() == 0 || file_stays(file, survey->level))
        return 0;
    if (S_ISDIR(file->known.mode))
        return saved->is_changed || saved->has_new_entries ? S_IRWXU : 0;
    if (!S_ISREG(file->known.mode))
        return 0;
    return saved->is_new ? S_IRUSR : saved->is_written || saved->has_attributes ? S_IRUSR | S_IWUSR : 0;
}

/* Tests take permissions away, to see how their code copes. Outer folders come first. */
void file_status_unlock(const Survey *survey)
{
    for (unsigned depth = 0, deepest = 0; depth <= deepest; depth++) {
        FOR_EACH_FILE (file, survey->level) {
            const mode_t mode = file->known.mode;
            const mode_t missing = (mode & S_IRWXU) == S_IRWXU ? 0 : access_needed(survey, file) & ~mode;
            const unsigned own_depth = missing != 0 ? file_depth(file, false) : 0;
            deepest = own_depth > deepest ? own_depth : deepest;
            if (missing != 0 && own_depth == depth && set_mode(file, mode | missing))
                vector_add(&unlocked_files, (Unlocked){file, mode});
        }
    }
}

void file_status_lock_again(void)
{
    while (unlocked_files.count > 0) {
        const Unlocked *unlocked = &unlocked_files.items[--unlocked_files.count];
        if (!unlocked->file->is_gone)
            set_mode(unlocked->file, unlocked->mode);
    }
    vector_release(&unlocked_files);
}

static bool restore_inode_flags(const Survey *survey, File *file)
{
    Saved *saved = &file->at[survey->level];
    if (!saved->has_inode_flags)
        return true;
    const int descriptor = file_open(file, O_RDONLY);
    const bool is_set = descriptor >= 0 && ioctl(descriptor, FS_IOC_SETFLAGS, &saved->inode_flags) == 0;
    file->known.changed = (struct timespec){0};
    return close_with(descriptor, is_set) || survey_refuse_error(survey, store_at(file->name));
}

bool file_status_restore_flags(const Survey *survey)
{
    VECTOR_EACH (file, &survey->files) {
        if (!restore_inode_flags(survey, *file))
            return false;
    }
    return true;
}

typedef bool FileVisitor(const Survey *survey, File *file, int descriptor, const char *path,
                         struct stat *status);

/* A file that can no longer be found is a failure only if the attempt has changed it. */
static bool visit_file(const Survey *survey, File *file, FileVisitor *visit)
{
    char path[PATH_MAX];
    struct stat status;
    const int descriptor = file_choose_name(file, NULL) ? file_open(file, O_PATH) : -1;
    const bool is_found = descriptor >= 0 && fstat(descriptor, &status) == 0 && file_path(file, path);
    const bool is_done =
        is_found ? visit(survey, file, descriptor, path, &status) : !file->at[survey->level].is_changed;
    return close_with(descriptor, is_done || survey_refuse_error(survey, store_at(file->name)));
}

static bool restore_privileged(const Survey *survey, File *file, int descriptor, const char *path,
                               struct stat *status)
{
    const Saved *saved = &file->at[survey->level];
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

bool file_status_restore_privileged(const Survey *survey)
{
    VECTOR_EACH (file, &survey->files) {
        if (!(*file)->is_gone && !visit_file(survey, *file, restore_privileged))
            return false;
    }
    return true;
}

static bool restore_attributes(const Survey *survey, File *file, int descriptor, const char *path,
                               struct stat *status)
{
    const Saved *saved = &file->at[survey->level];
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
        file_refresh(file, descriptor, false);
    VECTOR_EACH (unlocked, &unlocked_files) {
        if (unlocked->file == file && sets_all)
            unlocked->mode = old->mode;
    }
    return true;
}

/* Inner files first, as a folder's old mode may close it. */
bool file_status_restore(const Survey *survey)
{
    unsigned deepest = 0;
    VECTOR_EACH (file, &survey->files) {
        file_choose_name(*file, NULL);
        deepest = file_depth(*file, false) > deepest ? file_depth(*file, false) : deepest;
    }
    for (unsigned depth = deepest + 1; depth-- > 0;) {
        VECTOR_EACH (file, &survey->files) {
            if (!(*file)->is_gone && file_depth(*file, false) == depth &&
                !visit_file(survey, *file, restore_attributes))
                return false;
        }
    }
    return true;
}
