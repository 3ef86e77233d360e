#include "preload/rollback/files/coverage_counts.h"

#include "preload/base/clock.h"
#include "preload/base/keep_errno.h"
#include "preload/base/table.h"
#include "preload/hooking/hooks.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A file has a header, and then records of a tag, a length and data, all in words of the machine's order. */
enum { MAGIC = 0x67636461, TAG_FUNCTION = 0x01000000, TAG_ARC_COUNTS = 0x01A10000, WORD = 4 };
/* From this version of GCC on, the header has a fourth word and lengths count bytes. */
enum { FIRST_VERSION_IN_BYTES = 12 };

#define LONGEST_WAIT_FOR_LOCK SECOND

typedef struct DataFile {
    Node node;
    Ref next;
    char path[];
} DataFile;

/* What the run has added to one counter since each savepoint. */
typedef struct Added {
    Node node;
    uint32_t unit; /* to which the amount of AT_UNIT belongs */
    uint64_t since[LEVEL_COUNT];
} Added;

/* A process writes its files one after another. */
static struct {
    int descriptor;
    Text path; /* empty while none is open */
    Table(uint64_t) counts;
    Arena arena;
} opened;

static int (*next_fclose)(FILE *stream);

static uint32_t word_at(const Text *data, size_t offset)
{
    uint32_t word = 0;
    if (offset + WORD <= data->length)
        memcpy(&word, data->bytes + offset, WORD);
    return word;
}

/* GCC 12.2 is "B22*", and 4.8 is "408*". */
static unsigned major_version(uint32_t version)
{
    const unsigned first = version >> 24;
    return first >= 'A' ? (first - 'A') * 10 + (version >> 16 & 0xFF) - '0' : first - '0';
}

/* Returns the counter's new value. */
typedef uint64_t (*Visitor)(Key counter, uint64_t count, Level level);

/* Visits the counters that are not zero. The low word of each comes first. */
static void visit_counts(Text *data, size_t start, size_t length, Key function, Visitor visit, Level level)
{
    for (size_t at = 0; at + sizeof(uint64_t) <= length; at += sizeof(uint64_t)) {
        const uint64_t count = (uint64_t)word_at(data, start + at + WORD) << 32 | word_at(data, start + at);
        const uint64_t changed = count != 0 ? visit(key_mix(function, at), count, level) : 0;
        memcpy(data->bytes + start + at, (uint32_t[]){(uint32_t)changed, (uint32_t)(changed >> 32)},
               sizeof changed);
    }
}

/* Reads the file into `data`, and leaves the new values there. */
static void visit_file(const char *path, int descriptor, Text *data, Visitor visit, Level level)
{
    text_add_file_part(data, descriptor, 0, SIZE_MAX);
    if (word_at(data, 0) != MAGIC)
        return;
    const bool is_in_bytes = major_version(word_at(data, WORD)) >= FIRST_VERSION_IN_BYTES;
    /* The third word changes with each compilation. */
    const Key build = key_mix(key_of(path), word_at(data, 2 * (size_t)WORD));
    Key function = 0;
    for (size_t at = (is_in_bytes ? 4 : 3) * (size_t)WORD; word_at(data, at) != 0;) {
        const uint32_t tag = word_at(data, at);
        /* A negative length stands for counters that are all zero. */
        const int32_t given = (int32_t)word_at(data, at + WORD);
        const size_t length = given > 0 ? (size_t)given * (is_in_bytes ? 1 : WORD) : 0;
        at += 2 * (size_t)WORD;
        if (at + length > data->length)
            return;
        if (tag == TAG_FUNCTION)
            function = key_mix(build, word_at(data, at));
        else if (tag == TAG_ARC_COUNTS)
            visit_counts(data, at, length, function, visit, level);
        at += length;
    }
}

static void visit_opened(Visitor visit)
{
    Text data = {0};
    visit_file(text_string(&opened.path), opened.descriptor, &data, visit, AT_UNIT);
    text_release(&data);
}

static uint64_t remember_count(Key counter, uint64_t count, Level level)
{
    (void)level;
    return *table_get(&opened.counts, counter, &opened.arena) = count;
}

static Added *find_added(Key counter)
{
    Added *added = index_find(journal->index, counter);
    if (added != NULL && added->unit != journal->unit) {
        added->unit = journal->unit;
        added->since[AT_UNIT] = 0;
    }
    return added;
}

static uint64_t record_increase(Key counter, uint64_t count, Level unused)
{
    (void)unused;
    const uint64_t *earlier = table_find(&opened.counts, counter);
    const uint64_t before = earlier != NULL ? *earlier : 0;
    if (count <= before || !store_reserve(sizeof(Added)))
        return count;
    if (find_added(counter) == NULL)
        index_add(&journal->index, store_add(sizeof(Added)), counter);
    Added *added = find_added(counter);
    FOR_EACH_LEVEL (level)
        added->since[level] += level_is_recording(level) ? count - before : 0;
    return count;
}

static void list_opened(void)
{
    const Key key = key_mix(key_of(text_string(&opened.path)), MAGIC);
    if (index_find(journal->index, key) != NULL)
        return;
    DataFile *file = store_add(sizeof *file + opened.path.length + 1);
    memcpy(file->path, opened.path.bytes, opened.path.length);
    file->next = journal->coverage_files;
    journal->coverage_files = ref_of(file);
    index_add(&journal->index, file, key);
}

static void forget_opened(void)
{
    text_truncate(&opened.path, 0);
    table_release(&opened.counts);
    arena_release(&opened.arena);
}

static int on_fclose(FILE *stream)
{
    if (opened.path.length > 0 && fileno(stream) == opened.descriptor) {
        KEEP_ERRNO;
        if (fflush(stream) == 0 && journal_lock()) {
            list_opened();
            visit_opened(record_increase);
            store_unlock();
        }
        forget_opened();
    }
    return next_fclose(stream);
}

static bool lock_file(int descriptor, int command)
{
    return fcntl(descriptor, command, &(struct flock){.l_type = F_WRLCK}) == 0;
}

void coverage_counts_note_open(const char *path, int descriptor)
{
    KEEP_ERRNO;
    const char *ending = strrchr(path, '.');
    char absolute[PATH_MAX];
    /* gcov is about to take the same lock, and holds it until it closes the file. */
    if (ending == NULL || strcmp(ending, ".gcda") != 0 || realpath(path, absolute) == NULL ||
        !lock_file(descriptor, F_SETLKW))
        return;
    forget_opened();
    opened.descriptor = descriptor;
    text_add(&opened.path, absolute);
    visit_opened(remember_count);
    hooks_place(HOOK_COVERAGE, &(Hook){"fclose", (Code)on_fclose, &next_fclose}, 1);
}

static uint64_t subtract(Key counter, uint64_t count, Level level)
{
    Added *added = find_added(counter);
    if (added == NULL)
        return count;
    const uint64_t amount = added->since[level];
    added->since[AT_PROGRAM] -= amount < added->since[AT_PROGRAM] ? amount : added->since[AT_PROGRAM];
    added->since[AT_UNIT] = 0;
    return amount < count ? count - amount : 0;
}

static void undo_file(const DataFile *file, Level level)
{
    const int descriptor = open(file->path, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    if (descriptor < 0)
        return;
    const Nanoseconds deadline = clock_now() + LONGEST_WAIT_FOR_LOCK;
    while (!lock_file(descriptor, F_SETLK) && clock_now() < deadline)
        clock_sleep(MILLISECOND);
    Text data = {0};
    if (lock_file(descriptor, F_SETLK)) {
        visit_file(file->path, descriptor, &data, subtract, level);
        write_all(descriptor, data.bytes, data.length);
    }
    text_release(&data);
    close(descriptor);
}

void coverage_counts_undo(Level level)
{
    for (const DataFile *file = store_at(journal->coverage_files); file != NULL; file = store_at(file->next))
        undo_file(file, level);
}
