#include "preload/rollback/files/recording.h"

#include "preload/linux/handles.h"

#include <pthread.h>

bool recording_begin(const Call *call)
{
    if (call->shape->can_be_cancelled && !call->is_system_call)
        pthread_testcancel();
    if (!journal_lock())
        return false;
    journal->is_writing = call->shape->kind == CALL_WRITE || call->shape->kind == CALL_WRITE_VECTOR;
    return true;
}

long recording_end(long result)
{
    store_unlock();
    return result;
}

void recording_list(File *file, const struct stat *status)
{
    FOR_EACH_LEVEL (level) {
        if (level_is_recording(level))
            file_list(file, level, status);
    }
}

void recording_mark(File *file, unsigned effects)
{
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (!level_is_recording(level) || !saved->is_listed) {
            if ((effects & (CHANGES | WRITES | MAPS)) != 0)
                file_note_foreign(file, level);
            continue;
        }
        saved->is_opened |= (effects & OPENS) != 0;
        saved->is_appended |= (effects & APPENDS) != 0;
        saved->is_changed |= (effects & CHANGES) != 0;
        saved->is_written |= (effects & WRITES) != 0;
        saved->is_mapped |= (effects & MAPS) != 0;
        saved->has_no_digest |= (effects & (MAPS | SPOILS_DIGEST)) != 0;
    }
    if ((effects & APPENDS) != 0)
        journal->has_logs = true;
    if ((effects & (OPENS | MAPS)) != 0)
        journal->has_writers = true;
}

void recording_note_foreign(File *file)
{
    FOR_EACH_LEVEL (level)
        file_note_foreign(file, level);
}

void recording_settle(File *file, const struct stat *after, off_t size)
{
    const bool is_same = file_identity_equal(file->identity, status_identity(after));
    if (!is_same || (!S_ISDIR(after->st_mode) &&
                     (after->st_nlink != file->known.links || (size != ANY_SIZE && after->st_size != size))))
        recording_note_foreign(file);
    if (is_same)
        file->known = file_state(after);
}

void recording_settle_descriptor(File *file, int descriptor, off_t size)
{
    struct stat after = {0};
    fstat(descriptor, &after);
    recording_settle(file, &after, size);
}

void recording_fail(const Call *call)
{
    journal_fail("a call of ", call->shape->name, "() changed a file whose path could not be followed");
}

long recording_pass_unfound(Call *call, Finding finding)
{
    const long result = call_pass(call);
    if (finding == NOT_FOUND && (int)result >= 0)
        recording_fail(call);
    return recording_end(result);
}

long recording_pass_leased(Call *call)
{
    journal_fail("the program opens a file for writing on which it has taken a lease", "", "");
    store_unlock();
    return call_pass(call);
}

void recording_add_to_digest(File *file, uint64_t difference)
{
    FOR_EACH_LEVEL (level)
        file->at[level].digest += file->at[level].is_listed ? difference : 0;
}

void recording_note_emptied(File *file)
{
    file->digested = 0;
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        saved->digest = 0;
        saved->has_no_digest = saved->is_mapped || saved->unsaved != IS_SAVED;
    }
}

Finding recording_find_file(const Call *call, int flags, int *descriptor, Target *target)
{
    const char *path = call_path(call);
    const bool may_be_empty = (flags & AT_EMPTY_PATH) != 0 && call_folder(call) != AT_FDCWD;
    const bool is_descriptor = path == NULL || (may_be_empty && address_is_readable(path) && path[0] == '\0');
    *descriptor = is_descriptor ? call_folder(call) : -1;
    struct stat status;
    *target = (Target){0};
    if (is_descriptor && fstat(*descriptor, &status) != 0)
        return NOT_FOUND;
    const Finding finding =
        is_descriptor ? lookup_descriptor(*descriptor, &status, target)
                      : lookup_path(call_folder(call), path, (flags & AT_SYMLINK_NOFOLLOW) == 0, target);
    if (finding != FOUND)
        return finding;
    if (target->file == NULL) {
        look_note(look_for_name(path));
        return NOT_FOUND;
    }
    recording_list(target->file, &target->status);
    return FOUND;
}

void recording_settle_target(const Target *target, int descriptor, off_t size)
{
    static char path[PATH_MAX];
    struct stat after = {0};
    if (descriptor >= 0)
        fstat(descriptor, &after);
    else if (file_path(target->file, path))
        lstat(path, &after);
    recording_settle(target->file, &after, size);
}
