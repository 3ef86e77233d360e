#include "preload/rollback/files/recorder.h"

#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/looks.h"
#include "preload/rollback/files/lookup.h"

#include <linux/fs.h>
#include <linux/openat2.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>

/* What is mapped must be saved before it is known to change, and a held mapping for each unit anew. */
enum { MOST_MAPPED = 16 * 1024 * 1024, MOST_MAPPED_BEFORE_UNIT = 1024 * 1024, ANY_SIZE = -1 };

typedef enum Effect {
    OPENS = 1,
    APPENDS = 2,
    CHANGES = 4,
    WRITES = 8,
    MAPS = 16,
    SPOILS_DIGEST = 32,
} Effect;

static bool begin(const Call *call)
{
    if (call->shape->can_be_cancelled && !call->is_system_call)
        pthread_testcancel();
    return journal_lock();
}

static long end(long result)
{
    store_unlock();
    return result;
}

static void list(File *file, const struct stat *status)
{
    FOR_EACH_LEVEL(level)
    {
        if (level_is_recording(level))
            file_list(file, level, status);
    }
}

static void mark(File *file, unsigned effects)
{
    FOR_EACH_LEVEL(level)
    {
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

static void note_foreign(File *file)
{
    FOR_EACH_LEVEL(level)
    file_note_foreign(file, level);
}

/* Takes the file's status after a call as known. What the call does not explain is another process's work. */
static void settle(File *file, const struct stat *after, off_t size)
{
    const bool is_same = file_identity_equal(file->identity, status_identity(after));
    if (!is_same || (!S_ISDIR(after->st_mode) &&
                     (after->st_nlink != file->known.links || (size != ANY_SIZE && after->st_size != size))))
        note_foreign(file);
    if (is_same)
        file->known = file_state(after);
}

static void settle_descriptor(File *file, int descriptor, off_t size)
{
    struct stat after = {0};
    fstat(descriptor, &after);
    settle(file, &after, size);
}

/* After a call that has not touched the contents. */
static void settle_name(File *file, const Name *name)
{
    struct stat after = {0};
    name_stat(name, &after);
    if (S_ISREG(after.st_mode) && !times_equal(after.st_mtim, file->known.modified)) {
        FOR_EACH_LEVEL(level)
        {
            if (!file->at[level].is_mapped)
                file_note_foreign(file, level);
        }
    }
    settle(file, &after, file->known.size);
}

static void fail_to_follow(const Call *call)
{
    journal_fail("a call of ", call->shape->name, "() changed a file whose path could not be followed");
}

/* Makes a call for which there is nothing to record, or which should fail. */
static long pass_unfound(Call *call, Finding finding)
{
    const long result = call_pass(call);
    if (finding == NOT_FOUND && (int)result >= 0)
        fail_to_follow(call);
    return end(result);
}

static void add_to_digest(File *file, uint64_t difference)
{
    FOR_EACH_LEVEL(level)
    file->at[level].digest += file->at[level].is_listed ? difference : 0;
}

static void note_emptied(File *file)
{
    file->digested = 0;
    FOR_EACH_LEVEL(level)
    {
        Saved *saved = &file->at[level];
        saved->digest = 0;
        saved->has_no_digest = saved->is_mapped || saved->unsaved != IS_SAVED;
    }
}

/* Names */

static void change_name(const Target *target, File *file)
{
    static char path[PATH_MAX];
    File *folder = store_at(target->name->folder);
    list(folder, &target->folder_status);
    FOR_EACH_LEVEL(level)
    {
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
    file->is_made_by_run = true;
    change_name(target, file);
    mark(file, effects);
    return file;
}

static void note_made(const Call *call, const Target *target, unsigned effects)
{
    struct stat status;
    if (target->name == NULL || !name_stat(target->name, &status))
        fail_to_follow(call);
    else if (S_ISREG(note_creation(target, &status, effects)->known.mode) && status.st_nlink > 1)
        fail_to_follow(call);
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
        list(target->file, &target->status);
    return FOUND;
}

static long record_make(Call *call, int folder, const char *path)
{
    Target target;
    if (!begin(call))
        return call_pass(call);
    const Finding finding = find_entry(folder, path, &target);
    if (finding != FOUND)
        return pass_unfound(call, finding);
    const long result = call_pass(call);
    if ((int)result == 0) {
        name_observe(target.name, NULL);
        note_made(call, &target, CHANGES);
    }
    return end(result);
}

static long record_bind(Call *call)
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
    mark(file, CHANGES);
    file->is_gone = has_one_name(file);
    file->known.links--;
    file->known.changed = (struct timespec){0};
}

static long record_remove(Call *call)
{
    Target target;
    if (!begin(call))
        return call_pass(call);
    const Finding finding = find_entry(call_folder(call), call_path(call), &target);
    if (finding != FOUND || target.file == NULL)
        return pass_unfound(call, finding == FOUND ? NOT_FOUND : finding);
    prepare_to_lose_name(target.file);
    const long result = call_pass(call);
    if ((int)result == 0) {
        change_name(&target, NULL);
        note_lost_name(target.file);
    }
    return end(result);
}

static Finding find_new_entry(const Call *call, Target *target)
{
    const CallShape *shape = call->shape;
    return find_entry(shape->new_folder != 0 ? (int)call->arguments[shape->new_folder] : AT_FDCWD,
                      (const char *)call->arguments[shape->new_path], target);
}

static long record_rename(Call *call)
{
    Target from;
    Target to;
    if (!begin(call))
        return call_pass(call);
    const Finding source = find_entry(call_folder(call), call_path(call), &from);
    const Finding destination = find_new_entry(call, &to);
    if (source != FOUND || destination != FOUND || from.file == NULL)
        return pass_unfound(call, source == FOUND_NO_FILE && to.file == NULL ? FOUND_NO_FILE : NOT_FOUND);
    const bool exchanges = (call_flags(call) & RENAME_EXCHANGE) != 0;
    if (!exchanges && (call_flags(call) & RENAME_NOREPLACE) == 0 && to.file != from.file)
        prepare_to_lose_name(to.file);
    const long result = call_pass(call);
    if ((int)result != 0 || to.file == from.file)
        return end(result);
    if ((call_flags(call) & RENAME_WHITEOUT) != 0)
        fail_to_follow(call);
    change_name(&to, from.file);
    change_name(&from, exchanges ? to.file : NULL);
    mark(from.file, CHANGES);
    settle_name(from.file, to.name);
    if (exchanges && to.file != NULL) {
        mark(to.file, CHANGES);
        settle_name(to.file, from.name);
    } else {
        note_lost_name(to.file);
    }
    return end(result);
}

/* For a call that names a file by a path or by a descriptor. `*descriptor` is -1 for a path. */
static Finding find_file(const Call *call, int flags, int *descriptor, Target *target)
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
    list(target->file, &target->status);
    return FOUND;
}

static long record_link(Call *call)
{
    Target from;
    Target to;
    int descriptor = -1;
    if (!begin(call))
        return call_pass(call);
    const int flags =
        call_flags(call) | ((call_flags(call) & AT_SYMLINK_FOLLOW) != 0 ? 0 : AT_SYMLINK_NOFOLLOW);
    const Finding source = find_file(call, flags, &descriptor, &from);
    if (find_new_entry(call, &to) != FOUND || source == NOT_FOUND)
        return pass_unfound(call, NOT_FOUND);
    const long result = call_pass(call);
    if ((int)result != 0)
        return end(result);
    name_observe(to.name, NULL);
    if (source == FOUND_NO_FILE) {
        note_made(call, &to, CHANGES | OPENS | SPOILS_DIGEST);
        return end(result);
    }
    from.file->known.links++;
    change_name(&to, from.file);
    mark(from.file, CHANGES);
    settle_name(from.file, to.name);
    return end(result);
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
            note_foreign(file);
    } else if (empties) {
        mark(file, effects | CHANGES | WRITES);
        note_emptied(file);
        settle(file, &after, 0);
    } else {
        mark(file, effects);
        if (!times_equal(after.st_mtim, file->known.modified))
            file_observe(&after);
        settle(file, &after, file->known.size);
    }
    if (!only_appends)
        look_note(look_at_file(file->identity));
}

static long record_open(Call *call, int flags)
{
    if ((flags & O_TMPFILE) == O_TMPFILE)
        return call_pass(call);
    if ((flags & O_PATH) != 0 || (flags & (O_ACCMODE | O_CREAT | O_TRUNC)) == O_RDONLY)
        return looks_record_open(call);
    Target target;
    if (!begin(call))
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
            fail_to_follow(call);
        return result;
    }
    if (target.file != NULL && !is_exclusive) {
        list(target.file, &target.status);
        if ((flags & O_TRUNC) != 0)
            contents_save(target.file, -1, 0, END_OF_FILE);
    }
    const long result = call_pass(call);
    if ((int)result < 0)
        look_note(look_for_name(target.name->text));
    else if (target.file == NULL && (flags & O_CREAT) == 0)
        fail_to_follow(call);
    else
        note_opened(&target, (int)result, flags);
    return end(result);
}

/* Contents */

/* False, without the lock, for whatever is not a file to record. Most writes go to pipes and sockets. */
static bool begin_on_descriptor(const Call *call, Target *target)
{
    const int descriptor = call_folder(call);
    const uint32_t turn = store_turn();
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) || status.st_nlink == 0 ||
        journal_is_output(&status) || !begin(call))
        return false;
    if (store_turn() != turn + 1)
        fstat(descriptor, &status);
    const Finding finding = lookup_descriptor(descriptor, &status, target);
    if (finding == FOUND && !target->file->is_output) {
        list(target->file, &target->status);
        return true;
    }
    if (finding == NOT_FOUND)
        fail_to_follow(call);
    store_unlock();
    return false;
}

static off_t end_of(off_t offset, size_t length)
{
    return length < (size_t)(END_OF_FILE - offset) ? offset + (off_t)length : END_OF_FILE - 1;
}

static size_t length_to_write(const Call *call)
{
    if (call->shape->kind == CALL_WRITE)
        return (size_t)call->arguments[3];
    const struct iovec *parts = (const void *)call->arguments[2];
    const int count = (int)call->arguments[3];
    size_t length = 0;
    for (int i = 0; i < count && count <= IOV_MAX && (i > 0 || address_is_readable(parts)); i++)
        length += parts[i].iov_len;
    return length;
}

static uint64_t digest_written(const Call *call, size_t length, off_t offset)
{
    const struct iovec whole = {(void *)call->arguments[2], length};
    uint64_t digest = 0;
    for (const struct iovec *part = call->shape->kind == CALL_WRITE ? &whole : whole.iov_base; length > 0;
         part++) {
        const size_t taken = part->iov_len < length ? part->iov_len : length;
        digest += digest_of(part->iov_base, taken, offset);
        offset += (off_t)taken;
        length -= taken;
    }
    return digest;
}

static long record_write(Call *call)
{
    enum { WRITE_WITHOUT_APPENDING = 0x20 }; /* RWF_NOAPPEND */
    Target target;
    if (!begin_on_descriptor(call, &target))
        return call_pass(call);
    File *file = target.file;
    const int descriptor = call_folder(call);
    const off_t size = file->known.size;
    const bool appends =
        ((fcntl(descriptor, F_GETFL) & O_APPEND) != 0 || (call_flags(call) & RWF_APPEND) != 0) &&
        (call_flags(call) & WRITE_WITHOUT_APPENDING) == 0;
    const bool has_offset = call->shape->value != 0 && call_value(call) != -1;
    const off_t offset = appends ? size : has_offset ? call_value(call) : lseek(descriptor, 0, SEEK_CUR);
    const size_t length = offset >= 0 && offset < size ? length_to_write(call) : 0;
    const uint64_t overwritten =
        length > 0 ? contents_save(file, descriptor, offset, end_of(offset, length)) : 0;
    const long written = call_pass(call);
    if (written <= 0)
        return end(written);
    mark(file, WRITES | (appends ? APPENDS : CHANGES) | ((size_t)written < length ? SPOILS_DIGEST : 0));
    if (contents_keep_digest(file, (size_t)written))
        add_to_digest(file, digest_written(call, (size_t)written, offset) - overwritten);
    settle_descriptor(file, descriptor, offset + written > size ? offset + written : size);
    return end(written);
}

/* The bytes come from another descriptor, which may have none yet. */
static long record_copy(Call *call)
{
    Target target;
    if (!begin_on_descriptor(call, &target))
        return call_pass(call);
    const int descriptor = call_folder(call);
    const off_t *given = (const off_t *)call_value(call);
    const off_t offset =
        given != NULL && address_is_readable(given) ? *given : lseek(descriptor, 0, SEEK_CUR);
    const off_t size = target.file->known.size;
    if (offset >= 0)
        contents_save(target.file, descriptor, offset,
                      end_of(offset, (size_t)call->arguments[call->shape->flags]));
    mark(target.file, OPENS);
    store_unlock();
    const long written = call_pass(call);
    if (written <= 0 || !journal_lock())
        return written;
    File *file = file_find(status_identity(&target.status));
    if (file != NULL) {
        mark(file, WRITES | CHANGES | SPOILS_DIGEST);
        settle_descriptor(file, descriptor, offset + written > size ? offset + written : size);
    }
    return end(written);
}

static void settle_target(const Target *target, int descriptor, off_t size)
{
    static char path[PATH_MAX];
    struct stat after = {0};
    if (descriptor >= 0)
        fstat(descriptor, &after);
    else if (file_path(target->file, path))
        lstat(path, &after);
    settle(target->file, &after, size);
}

static long record_resize(Call *call)
{
    Target target;
    int descriptor = -1;
    if (!begin(call))
        return call_pass(call);
    const Finding finding = find_file(call, 0, &descriptor, &target);
    const off_t size = call_value(call);
    if (finding != FOUND || !S_ISREG(target.status.st_mode) || size < 0)
        return pass_unfound(call, finding);
    const uint64_t cut = contents_save(target.file, descriptor, size, END_OF_FILE);
    const long result = call_pass(call);
    if ((int)result == 0) {
        mark(target.file, WRITES | CHANGES);
        add_to_digest(target.file, -cut);
        if (size == 0)
            note_emptied(target.file);
        settle_target(&target, descriptor, size);
    }
    return end(result);
}

/* For a call that puts unknown bytes between the offsets, if they differ, and may change the size. */
static long record_range(Call *call, off_t from, off_t to)
{
    Target target;
    if (from < 0 || !begin_on_descriptor(call, &target))
        return call_pass(call);
    if (from < to)
        contents_save(target.file, call_folder(call), from, to);
    const long result = call_pass(call);
    if ((int)result == 0) {
        mark(target.file, WRITES | CHANGES | (from < to ? SPOILS_DIGEST : 0));
        settle_descriptor(target.file, call_folder(call), ANY_SIZE);
    }
    return end(result);
}

static long record_allocate(Call *call)
{
    const off_t offset = call_value(call);
    const int mode = call_flags(call);
    if (offset < 0 || (mode & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE)) != 0)
        return record_range(call, offset, END_OF_FILE);
    const bool only_allocates = (mode & ~FALLOC_FL_KEEP_SIZE) == 0;
    return record_range(call, offset,
                        only_allocates ? offset
                                       : end_of(offset, (size_t)call->arguments[call->shape->value + 1]));
}

static void save_mapped(const Target *target, int descriptor, off_t offset, size_t length, size_t limit)
{
    File *file = target->file;
    /* All of a small file, because a mapping can be made larger. */
    if ((size_t)target->status.st_blocks <= limit / 512)
        contents_save(file, descriptor, 0, END_OF_FILE);
    else if (length <= limit)
        contents_save(file, descriptor, offset, end_of(offset, length));
    else
        FOR_EACH_LEVEL(level)
        {
            Saved *saved = &file->at[level];
            if (level_is_recording(level) && !saved->is_mapped && offset < saved->tail)
                saved->unsaved = UNSAVED_LARGE_MAPPING;
        }
}

static long record_map(Call *call)
{
    const int flags = call_flags(call);
    if ((flags & MAP_SHARED) == 0 || (flags & MAP_ANONYMOUS) != 0)
        return call_pass(call);
    if (blind_spots_is_ring_mapping(call))
        return blind_spots_watch(call);
    Target target;
    if ((call->arguments[3] & PROT_WRITE) == 0 || call_value(call) < 0 || !begin_on_descriptor(call, &target))
        return call_pass(call);
    save_mapped(&target, call_folder(call), call_value(call), (size_t)call->arguments[2], MOST_MAPPED);
    const long result = call_pass(call);
    if ((void *)result != MAP_FAILED)
        mark(target.file, MAPS | OPENS);
    return end(result);
}

/* Attributes */

static void save_inode_flags(File *file, int descriptor)
{
    FOR_EACH_LEVEL(level)
    {
        Saved *saved = &file->at[level];
        if (level_is_recording(level) && !saved->has_inode_flags)
            saved->has_inode_flags = ioctl(descriptor, FS_IOC_GETFLAGS, &saved->inode_flags) == 0;
    }
}

static long record_attributes(Call *call, int flags)
{
    Target target;
    int descriptor = -1;
    if (!begin(call))
        return call_pass(call);
    const Finding finding = find_file(call, flags, &descriptor, &target);
    if (finding != FOUND)
        return pass_unfound(call, finding);
    const CallKind kind = call->shape->kind;
    if (kind == CALL_ATTRIBUTES)
        contents_save_attributes(target.file, descriptor);
    if (kind == CALL_IOCTL)
        save_inode_flags(target.file, descriptor);
    /* A file that its owner cannot read could not be saved later. */
    if (kind == CALL_MODE && (call_value(call) & S_IRUSR) == 0 && geteuid() != 0) {
        contents_save_attributes(target.file, descriptor);
        if (S_ISREG(target.status.st_mode) && target.status.st_blocks <= MOST_MAPPED / 512)
            contents_save(target.file, descriptor, 0, END_OF_FILE);
    }
    const long result = call_pass(call);
    if ((int)result == 0) {
        mark(target.file, CHANGES);
        settle_target(&target, descriptor, target.file->known.size);
    }
    return end(result);
}

static long record_ioctl(Call *call)
{
    switch ((unsigned)call_flags(call)) {
    case FS_IOC_SETFLAGS:
    case FS_IOC_FSSETXATTR:
        return record_attributes(call, 0);
    case FICLONE:
    case FICLONERANGE:
        return record_range(call, 0, END_OF_FILE);
    default:
        return call_pass(call);
    }
}

/* Saving a file means reading it, which the program must not be told of. */
static long record_watch(Call *call)
{
    Target target;
    int descriptor = -1;
    const unsigned events = (unsigned)call_flags(call);
    if ((events & (IN_ACCESS | IN_OPEN | IN_CLOSE_NOWRITE)) == 0 || !begin(call))
        return call_pass(call);
    if (find_file(call, (events & IN_DONT_FOLLOW) != 0 ? AT_SYMLINK_NOFOLLOW : 0, &descriptor, &target) ==
        FOUND) {
        if (S_ISREG(target.status.st_mode) && target.status.st_blocks <= MOST_MAPPED / 512)
            contents_save(target.file, -1, 0, END_OF_FILE);
        target.file->is_watched = true;
    }
    return end(call_pass(call));
}

static long record_control(Call *call)
{
    const int command = call_flags(call);
    const int value = (int)call_value(call);
    /* Saving the file would break the lease, and opening it would block with the store locked. */
    if (command == F_SETLEASE && value != F_UNLCK)
        journal_fail("the program takes a lease on a file", "", "");
    if (command == F_NOTIFY && (value & DN_ACCESS) != 0)
        journal_fail("the program asks to be told when files are read", "", "");
    return call_pass(call);
}

void recorder_note_locks(const Call *call)
{
    if (call->shape->kind == CALL_CONTROL && (call_flags(call) == F_SETLK || call_flags(call) == F_SETLKW))
        contents_note_record_locks();
}

long recorder_record(Call *call)
{
    const struct open_how *how = (const void *)call->arguments[call->shape->flags];
    switch (call->shape->kind) {
    case CALL_OPEN:
        return record_open(call, call_flags(call));
    case CALL_OPEN_HOW:
        if (!address_is_readable(how))
            return call_pass(call);
        if ((how->resolve & RESOLVE_IN_ROOT) != 0 && (how->flags & (O_ACCMODE | O_CREAT)) != O_RDONLY)
            fail_to_follow(call);
        return record_open(call, (int)how->flags);
    case CALL_WRITE:
    case CALL_WRITE_VECTOR:
        return record_write(call);
    case CALL_COPY:
        return record_copy(call);
    case CALL_MAP:
        return record_map(call);
    case CALL_CONTROL:
        return record_control(call);
    case CALL_IOCTL:
        return record_ioctl(call);
    case CALL_BIND:
        return record_bind(call);
    case CALL_WATCH:
        return record_watch(call);
    case CALL_MAKE:
        return record_make(call, call_folder(call), call_path(call));
    case CALL_LINK:
        return record_link(call);
    case CALL_REMOVE:
        return record_remove(call);
    case CALL_RENAME:
        return record_rename(call);
    case CALL_RESIZE:
        return record_resize(call);
    case CALL_ALLOCATE:
        return record_allocate(call);
    default:
        return record_attributes(call, call_flags(call));
    }
}

void recorder_note_handles(const Handles *handles)
{
    VECTOR_EACH (handle, &handles->all) {
        Target target;
        if (handle->path == NULL || !handle_can_write(handle) || !S_ISREG(handle->status.st_mode) ||
            !store_reserve(ROOM_FOR_A_CALL) || lookup_path(AT_FDCWD, handle->path, false, &target) != FOUND ||
            target.file == NULL)
            continue;
        target.file->is_output |= handle_is_stream(handles, handle);
        if (target.file->is_output)
            continue;
        list(target.file, &target.status);
        if (handle->kind == HANDLE_MAPPING)
            save_mapped(&target, -1, handle->offset, handle->length, MOST_MAPPED_BEFORE_UNIT);
        const bool only_appends = (handle->flags & (O_ACCMODE | O_APPEND)) == (O_WRONLY | O_APPEND);
        mark(target.file, OPENS | (handle->kind == HANDLE_MAPPING ? MAPS : 0) | (only_appends ? APPENDS : 0));
        if (!only_appends)
            look_note(look_at_file(target.file->identity));
    }
}
