#include "preload/rollback/files/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

_Static_assert(sizeof(Journal) <= STORE_HEAD_SIZE, "the journal must fit into the head of the store");

enum { WORDS_IN_A_STRETCH = LOOK_WORDS / 64 };

typedef struct Number {
    Node node;
    uint32_t value;
} Number;

Journal *journal;
uint32_t journal_own_unit;

bool level_is_usable(Level level)
{
    return journal->since[level].is_open && !journal->since[level].has_failed;
}

bool level_is_recording(Level level)
{
    return level_is_usable(level) && (level == AT_PROGRAM || journal_own_unit == journal->unit);
}

void level_fail(Level level, const char *before, const char *subject, const char *after)
{
    Changes *changes = &journal->since[level];
    if (!changes->is_open || atomic_exchange(&changes->has_failed, true))
        return;
    /* Files may now be opened unseen. */
    journal->has_writers = true;
    const char *const parts[] = {before, subject, after};
    size_t length = 0;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        for (const char *next = parts[i]; *next != '\0' && length + 1 < sizeof changes->failure; next++)
            changes->failure[length++] = *next;
    }
    changes->failure[length] = '\0';
}

const char *level_failure(Level level)
{
    char *failure = journal->since[level].failure;
    failure[sizeof journal->since[level].failure - 1] = '\0';
    return failure[0] != '\0' ? failure : "a test has overwritten the record of them";
}

void journal_fail(const char *before, const char *subject, const char *after)
{
    FOR_EACH_LEVEL (level) {
        if (level_is_recording(level))
            level_fail(level, before, subject, after);
    }
}

bool journal_is_output(const struct stat *status)
{
    for (uint32_t i = 0; i < journal->output_count && i < MOST_OUTPUTS; i++) {
        if (journal->outputs[i].inode == status->st_ino && journal->outputs[i].device == status->st_dev)
            return true;
    }
    return false;
}

/* A write that was cut short shows in the file's status. Any other change might go unnoticed. */
void journal_check_last_holder(void)
{
    FOR_EACH_LEVEL (level) {
        if (store_last_holder_died() && !journal->is_writing)
            level_fail(level, "a process was killed while it changed a file", "", "");
    }
    journal->is_writing = false;
}

bool journal_lock(void)
{
    if (!store_lock()) {
        journal_fail("a process was stopped or stuck while it changed a file, or memory ran out", "", "");
        return false;
    }
    journal_check_last_holder();
    if (journal->record_count > MOST_RECORDS)
        journal_fail("more than the limit of 500,000 files were changed", "", "");
    else if (!store_reserve(ROOM_FOR_A_CALL))
        journal_fail("there was no memory to record more changes", "", "");
    else
        return true;
    store_unlock();
    return false;
}

/* The looks are a Bloom filter, with all bits of a key in one word. */
static uint64_t look_bits(Key key)
{
    uint64_t bits = 0;
    for (int shift = 16; shift < 40; shift += 6)
        bits |= UINT64_C(1) << (key >> shift & 63);
    return bits;
}

void look_note(Key key)
{
    FOR_EACH_LEVEL (level) {
        if (!level_is_recording(level))
            continue;
        journal->since[level].looks_used |= UINT64_C(1) << key % LOOK_WORDS / WORDS_IN_A_STRETCH;
        journal->looks[key % LOOK_WORDS][level] |= look_bits(key);
    }
}

bool look_is_noted(Level level, Key key)
{
    return (journal->looks[key % LOOK_WORDS][level] & look_bits(key)) == look_bits(key);
}

void looks_forget(Level level)
{
    for (uint64_t used = atomic_exchange(&journal->since[level].looks_used, 0); used != 0; used &= used - 1) {
        const int first = __builtin_ctzll(used) * WORDS_IN_A_STRETCH;
        for (int word = first; word < first + WORDS_IN_A_STRETCH; word++)
            atomic_store_explicit(&journal->looks[word][level], 0, memory_order_relaxed);
    }
}

Key look_at_file(FileIdentity identity)
{
    return key_mix(key_mix(1, identity.device), identity.inode);
}

Key look_into_folder(FileIdentity identity)
{
    return key_mix(look_at_file(identity), 1);
}

Key look_for_name(const char *path)
{
    size_t end = strlen(path);
    while (end > 0 && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start > 0 && path[start - 1] != '/')
        start--;
    return key_of_bytes(path + start, end - start);
}

uint32_t *journal_number(Key key)
{
    Number *number = index_find(journal->index, key);
    if (number == NULL) {
        number = store_add(sizeof *number);
        index_add(&journal->index, number, key);
    }
    return &number->value;
}

uint32_t journal_find_number(Key key)
{
    const Number *number = index_find(journal->index, key);
    return number != NULL ? number->value : 0;
}

FileState file_state(const struct stat *status)
{
    return (FileState){.mode = status->st_mode,
                       .owner = status->st_uid,
                       .group = status->st_gid,
                       .links = (uint32_t)status->st_nlink,
                       .size = status->st_size,
                       .modified = status->st_mtim,
                       .changed = status->st_ctim};
}

bool times_equal(struct timespec first, struct timespec second)
{
    return first.tv_sec == second.tv_sec && first.tv_nsec == second.tv_nsec;
}

File *file_find(FileIdentity identity)
{
    File *file = store_at(journal_find_number(look_at_file(identity)));
    return file != NULL && !file->is_gone && file_identity_equal(file->identity, identity) ? file : NULL;
}

void file_revive(File *file, const struct stat *status)
{
    const FileIdentity identity = {status->st_dev, status->st_ino};
    /* Its number was free, so another process has deleted the file that had it. */
    File *namesake = file_find(identity);
    if (namesake != NULL) {
        FOR_EACH_LEVEL (level)
            file_note_foreign(namesake, level);
        namesake->is_gone = true;
    }
    file->identity = identity;
    file->known = file_state(status);
    file->is_gone = false;
    *journal_number(look_at_file(identity)) = ref_of(file);
}

File *file_add(const struct stat *status)
{
    File *file = store_add(sizeof *file);
    journal->record_count++;
    file_revive(file, status);
    return file;
}

File *file_create(const struct stat *status)
{
    File *file = store_at(journal_find_number(look_at_file((FileIdentity){status->st_dev, status->st_ino})));
    /* Temporary files come and go under few numbers, and an undo needs nothing of them. */
    bool is_reusable = file != NULL && file->is_gone && !S_ISDIR(file->known.mode);
    FOR_EACH_LEVEL (level)
        is_reusable =
            is_reusable && level_is_recording(level) && file->at[level].is_new && !file->at[level].is_foreign;
    if (is_reusable) {
        *file = (File){.node = file->node,
                       .at = {{.is_listed = true, .is_new = true, .next = file->at[AT_PROGRAM].next},
                              {.is_listed = true, .is_new = true, .next = file->at[AT_UNIT].next}}};
        file_revive(file, status);
        return file;
    }
    file = file_add(status);
    FOR_EACH_LEVEL (level) {
        if (level_is_recording(level))
            file_list(file, level, NULL);
    }
    return file;
}

bool file_is_as_known(const File *file, Level level, const struct stat *status)
{
    const FileState *known = &file->known;
    if (status->st_mode != known->mode || status->st_uid != known->owner || status->st_gid != known->group)
        return false;
    if (S_ISDIR(known->mode))
        return true;
    if (status->st_nlink != known->links || status->st_size != known->size)
        return false;
    /* Using a mapping, a FIFO or a socket moves the times. */
    return file->at[level].is_mapped || !S_ISREG(known->mode) ||
           (times_equal(status->st_mtim, known->modified) &&
            (known->changed.tv_sec == 0 || times_equal(status->st_ctim, known->changed)));
}

void file_note_foreign(File *file, Level level)
{
    Saved *saved = &file->at[level];
    saved->is_foreign = saved->is_listed;
}

File *file_observe(const struct stat *status)
{
    File *file = file_find((FileIdentity){status->st_dev, status->st_ino});
    if (file == NULL || ((file->known.mode ^ status->st_mode) & S_IFMT) != 0)
        return file_add(status);
    FOR_EACH_LEVEL (level) {
        if (!file_is_as_known(file, level, status))
            file_note_foreign(file, level);
        if (S_ISDIR(status->st_mode) && !times_equal(status->st_mtim, file->known.modified))
            file->at[level].has_foreign_entries = file->at[level].is_listed;
    }
    file->known = file_state(status);
    return file;
}

Saved *file_list(File *file, Level level, const struct stat *status)
{
    Saved *saved = &file->at[level];
    const bool is_untouched = !saved->is_new && !saved->is_opened && !saved->is_changed &&
                              !saved->is_appended && !saved->has_new_entries && saved->blocks == 0;
    /* What others did before the run's first change is part of the state to go back to. */
    if (saved->is_listed && !(is_untouched && saved->is_foreign))
        return saved;
    const bool was_listed = saved->is_listed;
    *saved = (Saved){.is_listed = true,
                     .is_new = status == NULL,
                     .next = was_listed ? saved->next : journal->since[level].files};
    if (status != NULL) {
        saved->state = file_state(status);
        saved->accessed = status->st_atim;
        saved->tail = status->st_size;
    }
    if (!was_listed)
        journal->since[level].files = ref_of(file);
    return saved;
}

static Key name_key(const File *folder, const char *text)
{
    return key_mix(key_of(text), ref_of(folder));
}

Name *name_find(const File *folder, const char *text)
{
    return index_find(journal->index, name_key(folder, text));
}

Name *name_get(const File *folder, const char *text)
{
    Name *name = name_find(folder, text);
    if (name != NULL)
        return name;
    const size_t size = strlen(text) + 1;
    name = store_add(sizeof *name + size);
    name->folder = ref_of(folder);
    name->earlier = journal->all_names;
    memcpy(name->text, text, size);
    index_add(&journal->index, name, name_key(folder, text));
    journal->all_names = ref_of(name);
    journal->record_count++;
    return name;
}

void name_set(Name *name, File *file)
{
    File *former = store_at(name->now);
    if (former != NULL && former->name == ref_of(name))
        former->name = 0;
    name->now = ref_of(file);
    if (file != NULL)
        file->name = ref_of(name);
}

void name_observe(Name *name, File *file)
{
    FOR_EACH_LEVEL (level) {
        Binding *binding = &name->at[level];
        if (!binding->is_listed || name->now == ref_of(file))
            continue;
        if (binding->old == name->now && !binding->is_foreign)
            binding->old = ref_of(file);
        else
            binding->is_foreign = true;
    }
    name_set(name, file);
}

void name_change(Name *name, File *file)
{
    FOR_EACH_LEVEL (level) {
        Binding *binding = &name->at[level];
        if (level_is_recording(level) && !binding->is_listed) {
            *binding = (Binding){.old = name->now, .next = journal->since[level].names, .is_listed = true};
            journal->since[level].names = ref_of(name);
        } else if (!level_is_recording(level) && binding->is_listed) {
            if (binding->old == name->now && !binding->is_foreign)
                binding->old = ref_of(file);
            else
                binding->is_foreign = true;
        }
    }
    name_set(name, file);
}

bool name_path(const Name *name, char path[PATH_MAX])
{
    char *start = path + PATH_MAX;
    *--start = '\0';
    while (name != NULL) {
        const size_t length = strlen(name->text);
        if ((size_t)(start - path) <= length)
            break;
        start = memcpy(start - length, name->text, length);
        *--start = '/';
        const File *folder = store_at(name->folder);
        if (folder->is_root) {
            memmove(path, start, strlen(start) + 1);
            return true;
        }
        name = store_at(folder->name != 0 ? folder->name : folder->old_name);
    }
    /* For a message. */
    start += *start == '/';
    memmove(path, start, strlen(start) + 1);
    return false;
}

bool file_path(const File *file, char path[PATH_MAX])
{
    if (!file->is_root)
        return name_path(store_at(file->name), path);
    memcpy(path, "/", sizeof "/");
    return true;
}

bool file_choose_name(File *file, bool (*fits)(const Name *name))
{
    const Name *name = store_at(file->name);
    if (file->is_root || (name != NULL && (fits == NULL || fits(name))))
        return true;
    for (name = store_at(journal->all_names); name != NULL; name = store_at(name->earlier)) {
        if (name->now == ref_of(file) && (fits == NULL || fits(name))) {
            file->name = ref_of(name);
            return true;
        }
    }
    return false;
}

int file_open(const File *file, int flags)
{
    static char path[PATH_MAX];
    errno = ENAMETOOLONG;
    if (!file_path(file, path))
        return -1;
    /* Whatever has taken its place must not be opened: it may be a device or a FIFO. */
    const int handle = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (handle < 0)
        return -1;
    const bool is_same = file_identity_equal(file_identity(handle), file->identity);
    if (is_same && flags == O_PATH)
        return handle;
    errno = ESTALE;
    int opened = is_same ? descriptor_open_from(0, handle, flags | O_NONBLOCK | O_NOATIME | O_CLOEXEC) : -1;
    if (opened < 0 && errno == EPERM)
        opened = descriptor_open_from(0, handle, flags | O_NONBLOCK | O_CLOEXEC);
    const int cause = errno;
    close(handle);
    errno = cause;
    return opened;
}

bool name_stat(const Name *name, struct stat *status)
{
    static char path[PATH_MAX];
    errno = ENAMETOOLONG;
    return name_path(name, path) && lstat(path, status) == 0;
}

const char *name_in_words(const Name *name)
{
    static char path[PATH_MAX];
    name_path(name, path);
    return path[0] != '\0' ? path : "a file";
}
