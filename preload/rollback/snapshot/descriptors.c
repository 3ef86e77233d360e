#include "preload/rollback/snapshot/descriptors.h"

#include "preload/base/table.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/snapshot/children.h"
#include "preload/rollback/snapshot/descriptor_state.h"
#include "preload/rollback/snapshot/memory.h"
#include "preload/rollback/snapshot/redirect.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

/* Beyond this, starting the program again is cheaper than keeping a copy for every unit. */
enum { MOST_CONTENT = 8 * 1024 * 1024, COMPARED_AT_ONCE = 4096 };

typedef struct Entry {
    DescriptorState state;
    size_t saved_at; /* in `saved.bytes`: the content of a nameless file, or the path of a named one */
    bool has_twin;   /* another descriptor leads to the same file, and may share its offset */
    bool has_own_writer;
} Entry;

/* What the descriptors of one file have in common. */
typedef struct OpenFile {
    size_t descriptors;
    bool has_writer;
} OpenFile;

static struct {
    Vector(Entry) entries; /* in the order of their numbers */
    Text bytes;
    Sharing sharing;
    bool is_shared;
    bool has_lost_input;
    bool are_private; /* to this process, among parallel attempts */
} saved;

static void record(void *context, int descriptor)
{
    (void)context;
    Entry entry = {0};
    if (!redirect_controls(descriptor) && descriptor_state_read(descriptor, &entry.state))
        vector_add(&saved.entries, entry);
}

static void find_twins(void)
{
    Table(OpenFile) files = {0};
    Arena arena = {0};
    VECTOR_EACH (entry, &saved.entries) {
        OpenFile *file = table_get(&files, file_identity_key(entry->state.identity), &arena);
        file->descriptors++;
        file->has_writer |= (entry->state.status_flags & O_ACCMODE) != O_RDONLY;
    }
    VECTOR_EACH (entry, &saved.entries) {
        const OpenFile *file = table_get(&files, file_identity_key(entry->state.identity), &arena);
        entry->has_twin = file->descriptors > 1;
        entry->has_own_writer = file->has_writer;
    }
    table_release(&files);
    arena_release(&arena);
}

static void record_all(void)
{
    saved.entries.count = 0;
    text_truncate(&saved.bytes, 0);
    descriptors_each(record, NULL);
    find_twins();
}

static bool refuse(const DescriptorState *state, const char *trouble, Text *why_not)
{
    return rollback_refuse(why_not, "descriptor %d, %s, %s", state->descriptor, descriptor_noun(state),
                           trouble);
}

static const char *describe(Tie tie)
{
    switch (tie) {
    case TIE_FILE_LOCK:
    case TIE_RECORD_LOCK:
        return "holds a lock";
    case TIE_PEER:
        return "gets its input from another process";
    case TIE_SIGNALS:
        return "sends signals to the program";
    case TIE_UNREAD:
        return "holds input that can be read only once";
    default:
        return "has a state that cannot be put back";
    }
}

static Tie tie_of(const Entry *entry)
{
    const DescriptorState *state = &entry->state;
    return state->tie == TIE_PEER && S_ISFIFO(state->mode) && entry->has_own_writer ? TIE_NONE : state->tie;
}

static Sharing sharing_for(const DescriptorState *state)
{
    if (state->kind >= DESCRIPTOR_EVENTFD || state->tie != TIE_NONE)
        return SHARING_NEEDED;
    const InheritedFile *inherited = inherited_file(state->identity);
    if (inherited != NULL && inherited->is_pipe)
        return SHARING_WANTED;
    /* A file that is still open cannot be run, leased or unmounted. */
    const bool is_on_disk = S_ISREG(state->mode) || S_ISDIR(state->mode);
    return state->kind == DESCRIPTOR_FILE && is_on_disk ? SHARING_WANTED : SHARING_NEEDLESS;
}

static bool has_server(void)
{
    bool has_peer = false;
    VECTOR_EACH (entry, &saved.entries)
        has_peer |= tie_of(entry) == TIE_PEER;
    return has_peer || children_are_kept();
}

static bool suits_parallel_jobs(const Entry *entry, const Savepoint *point)
{
    const DescriptorState *state = &entry->state;
    /* The way to a server that is started once has to be shared. The program's own event loop must not be. */
    if (point->keeps_setups)
        return state->kind < DESCRIPTOR_EVENTFD || has_server();
    return sharing_for(state) != SHARING_NEEDED && !(entry->has_twin && state->offset >= 0);
}

/* A mapping that a snapshot keeps would make F_SEAL_WRITE fail. */
static bool may_be_sealed_after_unmapping(const DescriptorState *state)
{
    return state->kind == DESCRIPTOR_NAMELESS && (fcntl(state->descriptor, F_GET_SEALS) & F_SEAL_SEAL) == 0 &&
           memory_has_shared();
}

static bool can_save(const Entry *entry, const Savepoint *point, Text *why_not)
{
    const DescriptorState *state = &entry->state;
    const Tie tie = tie_of(entry);
    if (tie > (point->keeps_setups ? TIE_RECORD_LOCK : TIE_FILE_LOCK))
        return refuse(state, describe(tie), why_not);
    if (point->is_parallel && !suits_parallel_jobs(entry, point))
        return refuse(state, "cannot be shared by parallel attempts", why_not);
    if (!point->keeps_setups && may_be_sealed_after_unmapping(state))
        return refuse(state, "can be sealed, and the program has shared memory", why_not);
    if (state->kind == DESCRIPTOR_NAMELESS && saved.bytes.length + (size_t)state->size > MOST_CONTENT)
        return refuse(state, "has no name and is too large to copy", why_not);
    return true;
}

static bool is_fed_from_outside(const Entry *entry)
{
    struct statfs system;
    return S_ISFIFO(entry->state.mode) && !entry->has_own_writer &&
           fstatfs(entry->state.descriptor, &system) == 0 && system.f_type != PIPEFS_MAGIC;
}

static void save_path(int descriptor)
{
    char link[DESCRIPTOR_PATH_SIZE];
    char path[PATH_MAX];
    descriptor_path(0, descriptor, link);
    const ssize_t length = readlink(link, path, sizeof path);
    text_add_bytes(&saved.bytes, path, length > 0 ? (size_t)length : 0);
    text_add_bytes(&saved.bytes, "", 1);
}

static bool save(const Savepoint *point, Text *why_not)
{
    record_all();
    saved.sharing = SHARING_NEEDLESS;
    saved.is_shared = saved.are_private = false;
    VECTOR_EACH (entry, &saved.entries) {
        if (!can_save(entry, point, why_not)) {
            saved.has_lost_input = is_fed_from_outside(entry);
            return false;
        }
        if (sharing_for(&entry->state) > saved.sharing)
            saved.sharing = sharing_for(&entry->state);
        entry->saved_at = saved.bytes.length;
        if (entry->state.kind == DESCRIPTOR_FILE)
            save_path(entry->state.descriptor);
        if (entry->state.kind == DESCRIPTOR_NAMELESS) {
            text_add_file_part(&saved.bytes, entry->state.descriptor, 0, (size_t)entry->state.size);
            entry->state.size = (off_t)(saved.bytes.length - entry->saved_at);
        }
    }
    return true;
}

bool descriptors_hold_lost_input(void)
{
    return saved.has_lost_input;
}

void descriptors_forget(void)
{
    saved.has_lost_input = false;
}

Sharing descriptors_sharing(void)
{
    return saved.sharing;
}

void descriptors_set_shared(bool is_shared)
{
    saved.is_shared = is_shared;
}

static bool has_saved_content(const Entry *entry)
{
    char chunk[COMPARED_AT_ONCE];
    const off_t size = entry->state.size;
    for (off_t at = 0;;) {
        const ssize_t got = pread(entry->state.descriptor, chunk, sizeof chunk, at);
        if (got <= 0 || got > size - at)
            return got == 0 && at == size;
        if (memcmp(chunk, text_string(&saved.bytes) + entry->saved_at + at, (size_t)got) != 0)
            return false;
        at += got;
    }
}

static bool restore_content(const Entry *entry)
{
    const int descriptor = entry->state.descriptor;
    const size_t size = (size_t)entry->state.size;
    if (entry->state.kind != DESCRIPTOR_NAMELESS || has_saved_content(entry))
        return true;
    return ftruncate(descriptor, 0) == 0 &&
           pwrite(descriptor, text_string(&saved.bytes) + entry->saved_at, size, 0) == (ssize_t)size;
}

/* Gives a nameless file a successor that no other process has. */
static bool renew_nameless(Entry *entry)
{
    DescriptorState *state = &entry->state;
    /* Closed first, so that its number is free even when no other is. */
    close(state->descriptor);
    descriptor_replace(state->descriptor, memfd_create("librepeat", 0));
    DescriptorState successor;
    if (!descriptor_state_read(state->descriptor, &successor))
        return false;
    state->identity = successor.identity;
    state->fingerprint = successor.fingerprint;
    return true;
}

/* Brings back a file that an attempt has closed in the shared table. */
static bool reopen(Entry *entry)
{
    const DescriptorState *state = &entry->state;
    if (entry->has_twin || state->tie != TIE_NONE)
        return false;
    if (state->kind == DESCRIPTOR_NAMELESS)
        return renew_nameless(entry);
    if (state->kind != DESCRIPTOR_FILE)
        return false;
    const int file =
        open(text_string(&saved.bytes) + entry->saved_at, state->status_flags | O_NONBLOCK | O_NOCTTY);
    if (file >= 0 && state->offset < 0)
        lseek(file, 0, SEEK_END);
    descriptor_replace(state->descriptor, file);
    return file >= 0;
}

static bool make_private(Entry *entry)
{
    if (entry->state.kind == DESCRIPTOR_NAMELESS)
        return renew_nameless(entry);
    if (entry->state.offset >= 0 && entry->state.tie == TIE_NONE)
        descriptor_open_anew(entry->state.descriptor);
    return true;
}

static int compare_numbers(const void *descriptor, const void *entry)
{
    return *(const int *)descriptor - ((const Entry *)entry)->state.descriptor;
}

static void close_unless_saved(void *context, int descriptor)
{
    (void)context;
    const bool is_saved =
        saved.entries.count > 0 && bsearch(&descriptor, saved.entries.items, saved.entries.count,
                                           sizeof(Entry), compare_numbers) != NULL;
    if (!is_saved && !redirect_controls(descriptor))
        close(descriptor);
}

/* The inode of a nameless file that was closed can go to any new file, whose content is not ours to replace.
 */
static bool is_intact(const Entry *entry)
{
    const DescriptorState *state = &entry->state;
    struct stat status;
    return !saved.is_shared ||
           (fstat(state->descriptor, &status) == 0 &&
            file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, state->identity) &&
            (state->kind != DESCRIPTOR_NAMELESS || status.st_nlink == 0));
}

/* What the program inherited and cannot rewind is not its own, and needs no look while it is still open. */
static bool needs_restoring(const Entry *entry)
{
    return entry->state.kind != DESCRIPTOR_INHERITED || entry->state.offset >= 0 || saved.is_shared;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    const bool makes_private = point->is_parallel && !saved.are_private;
    saved.are_private = point->is_parallel;
    if (saved.is_shared)
        descriptors_each(close_unless_saved, NULL);
    VECTOR_EACH (entry, &saved.entries) {
        if (redirect_controls(entry->state.descriptor) || !needs_restoring(entry))
            continue;
        if (!is_intact(entry) && !reopen(entry))
            return refuse(&entry->state, "was closed by an attempt", why_not);
        /* Parallel attempts that keep a setup use its connections at the same time. */
        if (point->is_parallel && entry->state.kind >= DESCRIPTOR_EVENTFD)
            continue;
        if ((makes_private && !make_private(entry)) || !restore_content(entry) ||
            !descriptor_state_restore(&entry->state))
            return refuse(&entry->state, "was changed by an attempt", why_not);
    }
    return true;
}

bool descriptors_restore_in_copy(void)
{
    /* One nameless file is the framework's, which has renewed it. */
    size_t nameless = 0;
    VECTOR_EACH (entry, &saved.entries) {
        if (entry->state.kind == DESCRIPTOR_NAMELESS)
            nameless++;
        else if (needs_restoring(entry) && !redirect_controls(entry->state.descriptor) &&
                 !descriptor_state_restore(&entry->state))
            return false;
    }
    return nameless <= 1;
}

static uint64_t bit_if_plain(const DescriptorState *state)
{
    const bool is_plain = (state->kind == DESCRIPTOR_FILE || state->kind == DESCRIPTOR_NAMELESS) &&
                          S_ISREG(state->mode) && state->tie == TIE_NONE;
    return is_plain && state->descriptor < (int)sizeof(uint64_t) * CHAR_BIT ? UINT64_C(1) << state->descriptor
                                                                            : 0;
}

uint64_t descriptors_plain_files(void)
{
    uint64_t files = 0;
    VECTOR_EACH (entry, &saved.entries) {
        files |= bit_if_plain(&entry->state);
    }
    return files;
}

bool descriptors_rewind(uint64_t files)
{
    VECTOR_EACH (entry, &saved.entries) {
        const DescriptorState *state = &entry->state;
        if ((files & bit_if_plain(state)) != 0 &&
            (!restore_content(entry) || fcntl(state->descriptor, F_SETFD, state->descriptor_flags) != 0 ||
             (state->offset >= 0 && lseek(state->descriptor, state->offset, SEEK_SET) != state->offset)))
            return false;
    }
    return true;
}

bool descriptors_are_untouched(Text *why_not)
{
    VECTOR_EACH (entry, &saved.entries) {
        if (entry->state.kind == DESCRIPTOR_OBJECT && !descriptor_state_restore(&entry->state))
            return refuse(&entry->state, "was changed by an attempt", why_not);
    }
    return true;
}

bool descriptors_can_move_to_copy(Text *why_not)
{
    record_all();
    VECTOR_EACH (entry, &saved.entries) {
        if (entry->state.tie == TIE_RECORD_LOCK || entry->state.tie == TIE_SIGNALS)
            return refuse(&entry->state, describe(entry->state.tie), why_not);
    }
    return true;
}

const RollbackMethod descriptor_rollback = {.save = save, .restore = restore};
