#include "preload/rollback/files/contents.h"

#include "preload/base/plain.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    BLOCK_SIZE = 4096,
    MOST_BLOCKS = MOST_SAVED_MEBIBYTES * (1024 * 1024 / BLOCK_SIZE),
    MOST_DIGESTED = 16 * 1024 * 1024,
    HELPER_STACK = 64 * 1024,
};

typedef struct Block {
    Node node;
    Ref next;
    off_t offset;
    char bytes[BLOCK_SIZE];
} Block;

typedef struct Reading {
    File *file;
    const char *path;
    off_t from;
    off_t to;
    bool wants_digest;
    uint64_t digest;
} Reading;

static bool has_record_locks;
/* The store's lock guards these. A hook may run on a small stack. */
static char buffer[16 * BLOCK_SIZE];
static char path[PATH_MAX];

static off_t smaller(off_t first, off_t second)
{
    return first < second ? first : second;
}

static off_t block_start(off_t offset)
{
    return offset - offset % BLOCK_SIZE;
}

void contents_note_record_locks(void)
{
    has_record_locks = true;
}

static uint64_t weight_of(uint64_t word_number)
{
    const uint64_t mixed = (word_number + 1) * UINT64_C(0x9E3779B97F4A7C15);
    return (mixed ^ mixed >> 29) * UINT64_C(0xBF58476D1CE4E5B9) | 1;
}

uint64_t digest_of(const void *bytes, size_t length, off_t offset)
{
    const unsigned char *next = bytes;
    uint64_t sum = 0;
    for (uint64_t at = (uint64_t)offset; length > 0;) {
        uint32_t word = 0;
        const size_t skipped = at % sizeof word;
        size_t taken = sizeof word;
        if (skipped == 0 && length >= sizeof word) {
            memcpy(&word, next, sizeof word);
        } else {
            taken = length < sizeof word - skipped ? length : sizeof word - skipped;
            memcpy((char *)&word + skipped, next, taken);
        }
        sum += word * weight_of(at / sizeof word);
        next += taken;
        at += taken;
        length -= taken;
    }
    return sum;
}

bool contents_keep_digest(File *file, size_t length)
{
    if (length <= MOST_DIGESTED - file->digested) {
        file->digested += (uint32_t)length;
        return true;
    }
    FOR_EACH_LEVEL (level)
        file->at[level].has_no_digest = file->at[level].is_listed;
    return false;
}

/* NULL past the limit. */
static Block *block_add(Level level, Ref *list, off_t offset)
{
    Block *block = store_at(journal->free_blocks);
    if (journal->since[level].block_count >= MOST_BLOCKS ||
        (block == NULL && !store_reserve(64 * sizeof *block)))
        return NULL;
    if (block != NULL)
        journal->free_blocks = block->next;
    else
        block = store_add(sizeof *block);
    journal->since[level].block_count++;
    memset(block->bytes, 0, sizeof block->bytes);
    block->offset = offset;
    block->next = *list;
    *list = ref_of(block);
    return block;
}

bool blocks_save(Level level, Ref *blocks, const void *bytes, size_t length)
{
    for (size_t at = 0; at < length; at += BLOCK_SIZE) {
        Block *block = block_add(level, blocks, (off_t)at);
        if (block == NULL)
            return false;
        memcpy(block->bytes, (const char *)bytes + at, length - at < BLOCK_SIZE ? length - at : BLOCK_SIZE);
    }
    return true;
}

void blocks_read(Ref blocks, void *bytes, size_t length)
{
    for (const Block *block = store_at(blocks); block != NULL; block = store_at(block->next)) {
        if ((size_t)block->offset < length)
            memcpy((char *)bytes + block->offset, block->bytes,
                   (size_t)smaller(BLOCK_SIZE, (off_t)length - block->offset));
    }
}

void blocks_release(Level level, Ref blocks)
{
    for (Block *block = store_at(blocks); block != NULL; block = store_at(blocks)) {
        blocks = block->next;
        block->next = journal->free_blocks;
        journal->free_blocks = ref_of(block);
        journal->since[level].block_count--;
    }
}

/* Where the next data starts, at or after `offset`. It moves the descriptor's offset. */
static off_t skip_hole(int descriptor, off_t offset)
{
    const off_t data = lseek(descriptor, offset, SEEK_DATA);
    return data >= 0 ? data : errno == ENXIO ? END_OF_FILE : offset;
}

static bool add_digest(int descriptor, off_t from, off_t to, bool skips_holes, uint64_t *digest)
{
    for (ssize_t got = 0; (from = skips_holes ? skip_hole(descriptor, from) : from) < to; from += got) {
        got = pread(descriptor, buffer, (size_t)smaller(sizeof buffer, to - from), from);
        if (got <= 0)
            return got == 0;
        *digest += digest_of(buffer, (size_t)got, from);
    }
    return true;
}

static bool has_block(const Saved *saved, off_t offset)
{
    return index_find(saved->block_index, key_mix(1, (uint64_t)offset)) != NULL;
}

static bool lacks_blocks(const Saved *saved, off_t from, off_t to)
{
    for (off_t at = block_start(from); saved->unsaved == IS_SAVED && at < smaller(to, saved->tail);
         at += BLOCK_SIZE) {
        if (!has_block(saved, at))
            return from < saved->tail;
    }
    return false;
}

static Unsaved save_block(Saved *saved, Level level, int descriptor, off_t offset)
{
    Block *block = block_add(level, &saved->blocks, offset);
    if (block == NULL)
        return UNSAVED_PAST_LIMIT;
    const size_t length = (size_t)smaller(BLOCK_SIZE, saved->tail - offset);
    if (pread(descriptor, block->bytes, length, offset) != (ssize_t)length)
        return UNSAVED_UNREADABLE;
    saved->digest += digest_of(block->bytes, length, offset);
    index_add(&saved->block_index, block, key_mix(1, (uint64_t)offset));
    return IS_SAVED;
}

/* Copying up to the limit, only to find it too small, would stall the test for nothing. */
static bool is_past_limit(const Saved *saved, Level level, int descriptor, off_t from, off_t to)
{
    struct stat status;
    const off_t wanted = (smaller(to, saved->tail) - from) / BLOCK_SIZE;
    return fstat(descriptor, &status) == 0 && smaller(wanted, status.st_blocks / (BLOCK_SIZE / 512)) >
                                                  MOST_BLOCKS - journal->since[level].block_count;
}

static Unsaved save_blocks(Saved *saved, Level level, int descriptor, bool may_seek, off_t from, off_t to)
{
    const bool is_tail = to == END_OF_FILE;
    if (to - from > (off_t)sizeof buffer && is_past_limit(saved, level, descriptor, from, to))
        return UNSAVED_PAST_LIMIT;
    for (off_t at = block_start(from); at < smaller(to, saved->tail); at += BLOCK_SIZE) {
        if (is_tail && may_seek)
            at = block_start(skip_hole(descriptor, at));
        if (at >= saved->tail)
            break;
        const Unsaved result = has_block(saved, at) ? IS_SAVED : save_block(saved, level, descriptor, at);
        if (result != IS_SAVED)
            return result;
    }
    if (is_tail)
        saved->tail = smaller(saved->tail, block_start(from));
    return IS_SAVED;
}

static void give_up(const Reading *reading, Unsaved why)
{
    FOR_EACH_LEVEL (level) {
        Saved *saved = &reading->file->at[level];
        if (level_is_recording(level) && lacks_blocks(saved, reading->from, reading->to))
            saved->unsaved = (uint8_t)why;
        saved->has_no_digest = saved->is_listed;
    }
}

static void read_from(Reading *reading, int descriptor, bool may_seek)
{
    File *file = reading->file;
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (!level_is_recording(level) || !lacks_blocks(saved, reading->from, reading->to))
            continue;
        saved->unsaved = (uint8_t)save_blocks(saved, level, descriptor, may_seek, reading->from, reading->to);
        saved->has_no_digest |= saved->unsaved != IS_SAVED;
    }
    if (reading->wants_digest &&
        !add_digest(descriptor, reading->from, smaller(reading->to, file->known.size), may_seek,
                    &reading->digest))
        give_up(reading, UNSAVED_UNREADABLE);
}

static int open_and_read(void *context)
{
    Reading *reading = context;
    const int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
    int descriptor = open(reading->path, flags | O_NOATIME);
    if (descriptor < 0 && errno == EPERM)
        descriptor = open(reading->path, flags);
    if (descriptor >= 0 && file_identity_equal(file_identity(descriptor), reading->file->identity))
        read_from(reading, descriptor, true);
    else
        give_up(reading, UNSAVED_UNREADABLE);
    if (descriptor >= 0)
        close(descriptor);
    return 0;
}

/* A task with its own table of descriptors can close the file without ending the program's locks on it. */
static void read_in_helper(Reading *reading)
{
    static alignas(max_align_t) char stack[HELPER_STACK];
    /* Emulators give the helper a copy of the memory, so its findings would be lost. */
    const pid_t helper = process_is_emulated()
                             ? -1
                             : clone(open_and_read, stack + sizeof stack, CLONE_VM | CLONE_VFORK, reading);
    if (helper < 0 || process_wait(helper, (int)__WCLONE) != 0)
        give_up(reading, UNSAVED_UNREADABLE);
}

static bool is_watched(const File *file)
{
    const Name *name = store_at(file->name);
    return file->is_watched || (name != NULL && ((const File *)store_at(name->folder))->is_watched);
}

static const char *path_of(const File *file, int descriptor)
{
    if (descriptor >= 0)
        snprintf(path, sizeof path, "/proc/thread-self/fd/%d", descriptor);
    else if (!file_path(file, path))
        path[0] = '\0';
    return path;
}

uint64_t contents_save(File *file, int descriptor, off_t from, off_t to)
{
    Reading reading = {.file = file, .from = from, .to = to};
    const off_t present = smaller(to, file->known.size) - from;
    bool is_needed = false;
    bool has_digest = false;
    FOR_EACH_LEVEL (level) {
        is_needed |= level_is_recording(level) && lacks_blocks(&file->at[level], from, to);
        has_digest |= level_is_recording(level) && !file->at[level].has_no_digest;
    }
    /* The digest of a whole file is not needed: the caller empties it or drops it. */
    reading.wants_digest = present > 0 && has_digest && (from > 0 || to != END_OF_FILE) &&
                           contents_keep_digest(file, (size_t)present);
    if (!is_needed && !reading.wants_digest)
        return 0;
    reading.path = path_of(file, descriptor);
    if (is_watched(file))
        give_up(&reading, UNSAVED_WATCHED);
    else if (!has_record_locks)
        open_and_read(&reading);
    else if (descriptor >= 0 && (fcntl(descriptor, F_GETFL) & (O_ACCMODE | O_DIRECT)) == O_RDWR)
        read_from(&reading, descriptor, false);
    else
        read_in_helper(&reading);
    return reading.digest;
}

/* Each attribute is its name, a terminator, the length of its value and the value. An empty name ends them.
 */
static size_t read_attributes(const char *file, bool follows)
{
    static char names[BLOCK_SIZE];
    const ssize_t listed = (follows ? listxattr : llistxattr)(file, names, sizeof names);
    if (listed < 0)
        return errno == ENOTSUP ? 0 : SIZE_MAX;
    size_t used = 0;
    for (const char *name = names; name < names + listed; name += strlen(name) + 1) {
        const size_t value_at = used + strlen(name) + 1 + sizeof(ssize_t);
        if (value_at + 2 > sizeof buffer)
            return SIZE_MAX;
        const ssize_t length =
            (follows ? getxattr : lgetxattr)(file, name, buffer + value_at, sizeof buffer - value_at - 1);
        if (length < 0)
            return SIZE_MAX;
        memcpy(stpcpy(buffer + used, name) + 1, &length, sizeof length);
        used = value_at + (size_t)length;
    }
    return used;
}

void contents_save_attributes(File *file, int descriptor)
{
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (!level_is_recording(level) || saved->is_new || saved->has_attributes)
            continue;
        const size_t length = read_attributes(path_of(file, descriptor), descriptor >= 0);
        saved->has_attributes = true;
        if (length == SIZE_MAX)
            saved->unsaved = UNSAVED_UNREADABLE;
        else if (!blocks_save(level, &saved->attributes, buffer, length))
            saved->unsaved = UNSAVED_PAST_LIMIT;
    }
}

/* The entries in `buffer` are a name, a length and a value each. */
static const char *value_of(const char *entry, size_t *length)
{
    memcpy(length, entry + strlen(entry) + 1, sizeof *length);
    return entry + strlen(entry) + 1 + sizeof *length;
}

static bool is_in_buffer(const char *name)
{
    size_t length = 0;
    const char *entry = buffer;
    for (; entry[0] != '\0' && strcmp(entry, name) != 0; entry += length)
        entry = value_of(entry, &length);
    return entry[0] != '\0';
}

/* Those that are right stay untouched, since we may have no right to set them. */
static bool set_from_buffer(const char *file, bool access_lists)
{
    static char present[sizeof buffer];
    size_t length = 0;
    for (const char *name = buffer, *value; name[0] != '\0'; name = value + length) {
        value = value_of(name, &length);
        const bool is_due = (plain_after(name, "system.") != NULL) == access_lists &&
                            (lgetxattr(file, name, present, sizeof present) != (ssize_t)length ||
                             memcmp(present, value, length) != 0);
        if (is_due && lsetxattr(file, name, value, length, 0) != 0 && strcmp(name, "security.selinux") != 0)
            return false;
    }
    return true;
}

bool contents_restore_attributes(const Saved *saved, const char *file)
{
    static char names[BLOCK_SIZE];
    if (!saved->has_attributes)
        return true;
    memset(buffer, 0, sizeof buffer);
    blocks_read(saved->attributes, buffer, sizeof buffer);
    const ssize_t listed = llistxattr(file, names, sizeof names);
    for (const char *name = names; listed > 0 && name < names + listed; name += strlen(name) + 1) {
        if (!is_in_buffer(name))
            lremovexattr(file, name);
    }
    /* An access list can take away the right to set the others. */
    return set_from_buffer(file, false) && set_from_buffer(file, true);
}

/* Nothing can tie a new socket file to the old one's server. The kernel lists each by the path it was given.
 */
static bool may_have_server(const File *file)
{
    const Name *name = store_at(file->name);
    const int table = name != NULL ? open("/proc/net/unix", O_RDONLY | O_CLOEXEC) : -1;
    if (table < 0)
        return true;
    const size_t length = strlen(name->text);
    bool is_listed = false;
    for (ssize_t got = 0; !is_listed && (got = read(table, buffer, sizeof buffer - 1)) > 0;) {
        buffer[got] = '\0';
        for (const char *at = buffer + 1; !is_listed && (at = strstr(at, name->text)) != NULL; at++)
            is_listed = (at[-1] == '/' || at[-1] == ' ') && at[length] == '\n';
    }
    close(table);
    return is_listed;
}

void contents_save_whole(File *file)
{
    const mode_t mode = file->known.mode;
    if (S_ISREG(mode))
        contents_save(file, -1, 0, END_OF_FILE);
    contents_save_attributes(file, -1);
    FOR_EACH_LEVEL (level) {
        Saved *saved = &file->at[level];
        if (!level_is_recording(level) || saved->is_new)
            continue;
        if (S_ISLNK(mode) && saved->blocks == 0) {
            const ssize_t length = readlink(path_of(file, -1), buffer, PATH_MAX);
            if (length <= 0 || !blocks_save(level, &saved->blocks, buffer, (size_t)length))
                saved->unsaved = length <= 0 ? UNSAVED_UNREADABLE : UNSAVED_PAST_LIMIT;
        } else if (S_ISSOCK(mode) && may_have_server(file)) {
            saved->unsaved = UNSAVED_SERVER;
        } else if (S_ISCHR(mode) || S_ISBLK(mode)) {
            saved->unsaved = UNSAVED_UNREADABLE;
        }
    }
}

bool contents_read_digest(const Saved *saved, int descriptor, uint64_t *digest)
{
    *digest = 0;
    for (const Block *block = store_at(saved->blocks); block != NULL; block = store_at(block->next)) {
        if (!add_digest(descriptor, block->offset, smaller(block->offset + BLOCK_SIZE, saved->tail), false,
                        digest))
            return false;
    }
    return add_digest(descriptor, saved->tail, END_OF_FILE, true, digest);
}

bool contents_are_old(const Saved *saved, int descriptor)
{
    uint64_t old = 0;
    uint64_t present = 0;
    struct stat status;
    for (const Block *block = store_at(saved->blocks); block != NULL; block = store_at(block->next))
        old += digest_of(block->bytes, BLOCK_SIZE, block->offset);
    return saved->unsaved == IS_SAVED && fstat(descriptor, &status) == 0 &&
           status.st_size == saved->state.size && contents_read_digest(saved, descriptor, &present) &&
           present == old;
}

static bool write_at(int descriptor, const char *bytes, size_t length, off_t offset)
{
    return lseek(descriptor, offset, SEEK_SET) == offset && write_unnoticed(descriptor, bytes, length);
}

bool contents_restore(const Saved *saved, int descriptor)
{
    if (ftruncate(descriptor, saved->tail) != 0)
        return false;
    for (const Block *block = store_at(saved->blocks); block != NULL; block = store_at(block->next)) {
        const size_t length = (size_t)smaller(BLOCK_SIZE, saved->state.size - block->offset);
        if (!write_at(descriptor, block->bytes, length, block->offset))
            return false;
    }
    return ftruncate(descriptor, saved->state.size) == 0;
}

bool contents_copy(int from, int to, off_t size)
{
    ssize_t got = 1;
    for (off_t at = 0; got > 0 && (at = skip_hole(from, at)) < size; at += got) {
        const off_t hole = lseek(from, at, SEEK_HOLE);
        const off_t end = hole > at ? smaller(hole, size) : size;
        got = pread(from, buffer, (size_t)smaller(sizeof buffer, end - at), at);
        if (got < 0 || !write_at(to, buffer, (size_t)got, at))
            return false;
    }
    return ftruncate(to, size) == 0;
}
