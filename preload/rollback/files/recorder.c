#include "preload/rollback/files/recorder.h"

#include "preload/linux/process.h"
#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/coverage_counts.h"
#include "preload/rollback/files/record_names.h"
#include "preload/rollback/files/recording.h"

#include <linux/fs.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>

/* What is mapped must be saved before it is known to change, and a held mapping for each unit anew. */
enum { MOST_MAPPED = 16 * 1024 * 1024, MOST_MAPPED_BEFORE_UNIT = 1024 * 1024 };

/* Contents */

/* False, without the lock, for whatever is not a file to record. Most writes go to pipes and sockets. */
static bool begin_on_descriptor(const Call *call, Target *target)
{
    const int descriptor = call_folder(call);
    const uint32_t turn = store_turn();
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) || status.st_nlink == 0 ||
        journal_is_output(&status) || !recording_begin(call))
        return false;
    if (store_turn() != turn + 1)
        fstat(descriptor, &status);
    const Finding finding = lookup_descriptor(descriptor, &status, target);
    if (finding == FOUND) {
        recording_list(target->file, &target->status);
        return true;
    }
    if (finding == NOT_FOUND)
        recording_fail(call);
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
        return recording_end(written);
    recording_mark(file,
                   WRITES | (appends ? APPENDS : CHANGES) | ((size_t)written < length ? SPOILS_DIGEST : 0));
    if (contents_keep_digest(file, (size_t)written))
        recording_add_to_digest(file, digest_written(call, (size_t)written, offset) - overwritten);
    recording_settle_descriptor(file, descriptor, offset + written > size ? offset + written : size);
    return recording_end(written);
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
    recording_mark(target.file, OPENS);
    store_unlock();
    const long written = call_pass(call);
    if (written <= 0 || !journal_lock())
        return written;
    File *file = file_find(status_identity(&target.status));
    if (file != NULL) {
        recording_mark(file, WRITES | CHANGES | SPOILS_DIGEST);
        recording_settle_descriptor(file, descriptor, offset + written > size ? offset + written : size);
    }
    return recording_end(written);
}

static long record_resize(Call *call)
{
    Target target;
    int descriptor = -1;
    if (!recording_begin(call))
        return call_pass(call);
    const Finding finding = recording_find_file(call, 0, &descriptor, &target);
    const off_t size = call_value(call);
    if (finding != FOUND || !S_ISREG(target.status.st_mode) || size < 0)
        return recording_pass_unfound(call, finding);
    if (descriptor < 0 && target.file->is_leased)
        return recording_pass_leased(call);
    const uint64_t cut = contents_save(target.file, descriptor, size, END_OF_FILE);
    const long result = call_pass(call);
    if ((int)result == 0) {
        recording_mark(target.file, WRITES | CHANGES);
        recording_add_to_digest(target.file, -cut);
        if (size == 0)
            recording_note_emptied(target.file);
        recording_settle_target(&target, descriptor, size);
    }
    return recording_end(result);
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
        recording_mark(target.file, WRITES | CHANGES | (from < to ? SPOILS_DIGEST : 0));
        recording_settle_descriptor(target.file, call_folder(call), ANY_SIZE);
    }
    return recording_end(result);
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

/* The kernel names a mapped file by its path and its inode number, and the path may be out of date. */
static Key mapping_key(uint64_t inode)
{
    return key_mix(key_of("mapping"), inode);
}

static void save_mapped(const Target *target, int descriptor, off_t offset, size_t length, size_t limit)
{
    File *file = target->file;
    *journal_number(mapping_key(file->identity.inode)) = ref_of(file);
    /* All of a small file, because a mapping can be made larger. */
    if ((size_t)target->status.st_blocks <= limit / 512)
        contents_save(file, descriptor, 0, END_OF_FILE);
    else if (length <= limit)
        contents_save(file, descriptor, offset, end_of(offset, length));
    else
        FOR_EACH_LEVEL (level) {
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
        recording_mark(target.file, MAPS | OPENS);
    return recording_end(result);
}

/* Attributes */

static void save_inode_flags(File *file, int descriptor)
{
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (level_is_recording(level) && !saved->has_inode_flags)
            saved->has_inode_flags = ioctl(descriptor, FS_IOC_GETFLAGS, &saved->inode_flags) == 0;
    }
}

static long record_attributes(Call *call, int flags)
{
    Target target;
    int descriptor = -1;
    if (!recording_begin(call))
        return call_pass(call);
    const Finding finding = recording_find_file(call, flags, &descriptor, &target);
    if (finding != FOUND)
        return recording_pass_unfound(call, finding);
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
        recording_mark(target.file, CHANGES);
        recording_settle_target(&target, descriptor, target.file->known.size);
    }
    return recording_end(result);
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

/* Saving a file means reading it, which the program must not be told of. So it is saved now or never. */
static long record_watch(Call *call, int flags, bool is_lease)
{
    Target target;
    int descriptor = -1;
    if (!recording_begin(call))
        return call_pass(call);
    if (recording_find_file(call, flags, &descriptor, &target) == FOUND) {
        if (S_ISREG(target.status.st_mode) && target.status.st_blocks <= MOST_MAPPED / 512)
            contents_save(target.file, descriptor, 0, END_OF_FILE);
        target.file->is_watched = true;
        target.file->is_leased |= is_lease;
    }
    return recording_end(call_pass(call));
}

static long record_inotify(Call *call)
{
    const unsigned events = (unsigned)call_flags(call);
    if ((events & (IN_ACCESS | IN_OPEN | IN_CLOSE_NOWRITE)) == 0)
        return call_pass(call);
    return record_watch(call, (events & IN_DONT_FOLLOW) != 0 ? AT_SYMLINK_NOFOLLOW : 0, false);
}

static long record_control(Call *call)
{
    const bool leases = call_flags(call) == F_SETLEASE && (int)call_value(call) != F_UNLCK;
    const bool watches = call_flags(call) == F_NOTIFY && (call_value(call) & DN_ACCESS) != 0;
    return leases || watches ? record_watch(call, 0, leases) : call_pass(call);
}

void recorder_note_locks(const Call *call)
{
    if (call->shape->kind == CALL_CONTROL && (call_flags(call) == F_SETLK || call_flags(call) == F_SETLKW))
        contents_note_record_locks();
}

static long record_plain_open(Call *call)
{
    const long result = record_open(call, call_flags(call));
    if ((int)result >= 0 && (call_flags(call) & O_ACCMODE) == O_RDWR && call->shape->folder == 0)
        coverage_counts_note_open(call_path(call), (int)result);
    return result;
}

long recorder_record(Call *call)
{
    const struct open_how *how = (const void *)call->arguments[call->shape->flags];
    switch (call->shape->kind) {
    case CALL_OPEN:
        return record_plain_open(call);
    case CALL_OPEN_HOW:
        if (!address_is_readable(how))
            return call_pass(call);
        if ((how->resolve & RESOLVE_IN_ROOT) != 0 && (how->flags & (O_ACCMODE | O_CREAT)) != O_RDONLY)
            recording_fail(call);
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
        return record_inotify(call);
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

/* The name by which it was opened may be gone, while the file has another. */
static bool find_held(const Handle *handle, Target *target)
{
    /* valgrind's own, for talking to gdb. */
    if (handle->path != NULL && process_is_under_valgrind() && strstr(handle->path, "/vgdb-pipe-") != NULL)
        return false;
    if (handle->path != NULL)
        return lookup_path(AT_FDCWD, handle->path, false, target) == FOUND && target->file != NULL;
    if (handle->kind == HANDLE_DESCRIPTOR)
        return lookup_descriptor(handle->descriptor, &handle->status, target) == FOUND;
    File *file = store_at(journal_find_number(mapping_key(handle->mapped_inode)));
    *target = (Target){.file = file};
    return file != NULL && !file->is_gone && file->identity.inode == handle->mapped_inode &&
           file_choose_name(file, NULL) && name_stat(store_at(file->name), &target->status) &&
           file_observe(&target->status) == file;
}

void recorder_note_handles(const Handles *handles)
{
    VECTOR_EACH (handle, &handles->all) {
        Target target;
        if (!handle_can_write(handle)) {
            look_note(look_at_file(status_identity(&handle->status)));
            continue;
        }
        if (!store_reserve(ROOM_FOR_A_CALL) || !find_held(handle, &target))
            continue;
        recording_list(target.file, &target.status);
        if (handle->kind == HANDLE_MAPPING)
            save_mapped(&target, -1, handle->offset, handle->length, MOST_MAPPED_BEFORE_UNIT);
        const bool only_appends = (handle->flags & (O_ACCMODE | O_APPEND)) == (O_WRONLY | O_APPEND);
        recording_mark(target.file,
                       OPENS | (handle->kind == HANDLE_MAPPING ? MAPS : 0) | (only_appends ? APPENDS : 0));
        if (!only_appends)
            look_note(look_at_file(target.file->identity));
    }
}
