#include "preload/rollback/files/record_names.h"

#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/looks.h"
#include "preload/rollback/files/recording.h"

#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

/* After a call that has not touched the contents. */
static void settle_name(File *file, const Name *name)
{
    struct stat after = {0};
    name_stat(name, &after);
    if (S_ISREG(after.st_mode) && !times_equal(after.st_mtim, file->known.modified)) {
        FOR_EACH_LEVEL (level) {
            if (!file->at[level].is_mapped)
                file_note_foreign(file, level);
        }
    }
    recording_settle(file, &after, file->known.size);
}

static void change_name(const Target *target, File *file)
{
    static char path[PATH_MAX];
    File *folder = store_at(target->name->folder);
    recording_list(folder, &target->folder_status);
    FOR_EACH_LEVEL (level) {
        Saved *saved = &folder->at[level];
        saved->has_new_entries |= level_is_recording(level);
        saved->has_foreign_entries |= saved->is_listed && !level_is_recording(level);
    }
    name_change(target->name, file);
    struct stat after;
    if (file_path(folder, path) && lstat(path, &after) == 0)
        folder->known.modified = after.st_mtim;
}

static File *note_creation(const Target *target, const struct stat *status, unsigned effects)
{
    File *file = file_create(status);
    file->located_in = journal->unit;
    change_name(target, file);
    recording_mark(file, effects);
    return file;
}

static void note_made(const Call *call, const Target *target, unsigned effects)
{
    struct stat status;
    if (target->name == NULL || !name_stat(target->name, &status) ||
        (S_ISREG(note_creation(target, &status, effects)->known.mode) && status.st_nlink > 1))
        recording_fail(call);
}

static Finding find_entry(int folder, const char *path, Target *target)
{
    const Finding finding = lookup_path(folder, path, false, target);
    if (finding != FOUND)
        return finding;
    if (target->name == NULL)
        return NOT_FOUND;
    /* Even a call that fails tells whether the name is taken. */
    look_note(look_for_name(target->name->text));
    if (target->file != NULL)
        recording_list(target->file, &target->status);
    return FOUND;
}

long record_make(Call *call, int folder, const char *path)
{
    Target target;
    if (!recording_begin(call))
        return call_pass(call);
    const Finding finding = find_entry(folder, path, &target);
    if (finding != FOUND)
        return recording_pass_unfound(call, finding);
    const long result = call_pass(call);
    if ((int)result == 0) {
        name_observe(target.name, NULL);
        note_made(call, &target, CHANGES);
    }
    return recording_end(result);
}

long record_bind(Call *call)
{
    const struct sockaddr_un *address = (const void *)call_value(call);
    const size_t length = (socklen_t)call_flags(call);
    if (length <= offsetof(struct sockaddr_un, sun_path) || length > sizeof *address ||
        !address_is_readable(address) || address->sun_family != AF_UNIX || address->sun_path[0] == '\0')
        return call_pass(call);
    char path[sizeof address->sun_path + 1] = "";
    memcpy(path, address->sun_path,
           strnlen(address->sun_path, length - offsetof(struct sockaddr_un, sun_path)));
    return record_make(call, AT_FDCWD, path);
}

static bool has_one_name(const File *file)
{
    return S_ISDIR(file->known.mode) || file->known.links <= 1;
}

static void prepare_to_lose_name(File *file)
{
    if (file != NULL && has_one_name(file))
        contents_save_whole(file);
}

static void note_lost_name(File *file)
{
    if (file == NULL)
        return;
    recording_mark(file, CHANGES);
    file->is_gone = has_one_name(file);
    file->known.links--;
    file->known.changed = (struct timespec){0};
}

long record_remove(Call *call)
{
    Target target;
    if (!recording_begin(call))
        return call_pass(call);
    const Finding finding = find_entry(call_folder(call), call_path(call), &target);
    if (finding != FOUND || target.file == NULL)
        return recording_pass_unfound(call, finding == FOUND ? NOT_FOUND : finding);
    prepare_to_lose_name(target.file);
    const long result = call_pass(call);
    if ((int)result == 0) {
        change_name(&target, NULL);
        note_lost_name(target.file);
    }
    return recording_end(result);
}

static Finding find_new_entry(const Call *call, Target *target)
{
    const CallShape *shape = call->shape;
    return find_entry(shape->new_folder != 0 ? (int)call->arguments[shape->new_folder] : AT_FDCWD,
                      (const char *)call->arguments[shape->new_path], target);
}

long record_rename(Call *call)
{
    Target from;
    Target to;
    if (!recording_begin(call))
        return call_pass(call);
    const Finding source = find_entry(call_folder(call), call_path(call), &from);
    const Finding destination = find_new_entry(call, &to);
    if (source != FOUND || destination != FOUND || from.file == NULL)
        return recording_pass_unfound(call,
                                      source == FOUND_NO_FILE && to.file == NULL ? FOUND_NO_FILE : NOT_FOUND);
    const bool exchanges = (call_flags(call) & RENAME_EXCHANGE) != 0;
    if (!exchanges && (call_flags(call) & RENAME_NOREPLACE) == 0 && to.file != from.file)
        prepare_to_lose_name(to.file);
    const long result = call_pass(call);
    if ((int)result != 0 || to.file == from.file)
        return recording_end(result);
    if ((call_flags(call) & RENAME_WHITEOUT) != 0)
        recording_fail(call);
    change_name(&to, from.file);
    change_name(&from, exchanges ? to.file : NULL);
    recording_mark(from.file, CHANGES);
    settle_name(from.file, to.name);
    if (exchanges && to.file != NULL) {
        recording_mark(to.file, CHANGES);
        settle_name(to.file, from.name);
    } else {
        note_lost_name(to.file);
    }
    return recording_end(result);
}

long record_link(Call *call)
{
    Target from;
    Target to;
    int descriptor = -1;
    if (!recording_begin(call))
        return call_pass(call);
    const int flags =
        call_flags(call) | ((call_flags(call) & AT_SYMLINK_FOLLOW) != 0 ? 0 : AT_SYMLINK_NOFOLLOW);
    const Finding source = recording_find_file(call, flags, &descriptor, &from);
    if (find_new_entry(call, &to) != FOUND || source == NOT_FOUND)
        return recording_pass_unfound(call, NOT_FOUND);
    const long result = call_pass(call);
    if ((int)result != 0)
        return recording_end(result);
    name_observe(to.name, NULL);
    if (source == FOUND_NO_FILE) {
        note_made(call, &to, CHANGES | OPENS | SPOILS_DIGEST);
        return recording_end(result);
    }
    from.file->known.links++;
    change_name(&to, from.file);
    recording_mark(from.file, CHANGES);
    settle_name(from.file, to.name);
    return recording_end(result);
}

/* Opening */

static void note_opened(const Target *target, int descriptor, int flags)
{
    const bool empties = (flags & O_TRUNC) != 0;
    const bool only_appends = (flags & (O_ACCMODE | O_APPEND | O_TRUNC | O_EXCL)) == (O_WRONLY | O_APPEND);
    const unsigned effects = ((flags & O_ACCMODE) != O_RDONLY ? OPENS : 0) | (only_appends ? APPENDS : 0);
    struct stat after = {0};
    fstat(descriptor, &after);
    File *file = target->file;
    if (file == NULL || ((flags & O_CREAT) != 0 && (flags & O_EXCL) != 0)) {
        name_observe(target->name, NULL);
        file = note_creation(target, &after, effects | (only_appends ? 0 : CHANGES));
        /* Another process has made it in the meantime. */
        if (after.st_size != 0 || after.st_nlink != 1)
            recording_note_foreign(file);
    } else if (empties) {
        recording_mark(file, effects | CHANGES | WRITES);
        recording_note_emptied(file);
        recording_settle(file, &after, 0);
    } else {
        recording_mark(file, effects);
        if (!times_equal(after.st_mtim, file->known.modified))
            file_observe(&after);
        recording_settle(file, &after, file->known.size);
    }
    if (!only_appends)
        look_note(look_at_file(file->identity));
}

long record_open(Call *call, int flags)
{
    if ((flags & O_TMPFILE) == O_TMPFILE)
        return call_pass(call);
    if ((flags & O_PATH) != 0 || (flags & (O_ACCMODE | O_CREAT | O_TRUNC)) == O_RDONLY)
        return looks_record_open(call);
    Target target;
    if (!recording_begin(call))
        return call_pass(call);
    const bool is_exclusive = (flags & O_CREAT) != 0 && (flags & O_EXCL) != 0;
    const Finding finding =
        lookup_path(call_folder(call), call_path(call), !is_exclusive && (flags & O_NOFOLLOW) == 0, &target);
    /* Opening a FIFO or a device can block. */
    if (finding == FOUND_NO_FILE ||
        (target.status.st_mode != 0 && target.name != NULL && target.file != NULL &&
         !S_ISREG(target.status.st_mode) && !is_exclusive)) {
        store_unlock();
        return call_pass(call);
    }
    if (finding == NOT_FOUND || target.name == NULL) {
        store_unlock();
        const long result = call_pass(call);
        struct stat status;
        if ((int)result >= 0 && fstat((int)result, &status) == 0 && S_ISREG(status.st_mode))
            recording_fail(call);
        return result;
    }
    if (target.file != NULL && !is_exclusive) {
        if (target.file->is_leased)
            return recording_pass_leased(call);
        recording_list(target.file, &target.status);
        if ((flags & O_TRUNC) != 0)
            contents_save(target.file, -1, 0, END_OF_FILE);
    }
    const long result = call_pass(call);
    if ((int)result < 0)
        look_note(look_for_name(target.name->text));
    else if (target.file == NULL && (flags & O_CREAT) == 0)
        recording_fail(call);
    else
        note_opened(&target, (int)result, flags);
    return recording_end(result);
}
