#include "inspect/report/failures.h"

#include "inspect/lib/json.h"
#include "preload/base/files.h"
#include "preload/base/key.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void backtrace_pack(Text *packed, const EventPlaces *frames)
{
    if (frames->count == 0)
        return;
    json_t *list = json_array();
    VECTOR_EACH (frame, frames)
        json_array_append_new(list,
                              json_pack("{sssssososs*}", "function", frame->function, "file", frame->file,
                                        "line", json_count(frame->line), "thread", json_count(frame->thread),
                                        "module", frame->module[0] != '\0' ? frame->module : NULL));
    text_add_json(packed, list);
    json_decref(list);
}

json_t *backtrace_unpack(const char *packed)
{
    return packed[0] == '\0' ? NULL : json_loads(packed, 0, NULL);
}

static void add_frame(Text *text, const char *indent, const json_t *frame)
{
    const char *function = json_get_string(frame, "function", "");
    const char *module = json_get_string(frame, "module", "");
    const uint64_t line = json_get_count(frame, "line", 0);
    text_printf(text, "%sat %s", indent, function[0] != '\0' ? function : "??");
    if (line > 0)
        text_printf(text, " (%s:%ju)", json_get_string(frame, "file", ""), (uintmax_t)line);
    else if (module[0] != '\0')
        text_printf(text, " (in %s)", path_base_name(module));
    text_add(text, "\n");
}

static uint64_t thread_of(const json_t *frames, size_t index)
{
    return json_get_count(json_array_get(frames, index), "thread", 1);
}

void add_backtrace(Text *text, const char *packed, size_t most)
{
    json_t *frames = backtrace_unpack(packed);
    const size_t count = json_array_size(frames);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && thread_of(frames, end) == thread_of(frames, first))
            end++;
        if (end - first < count)
            text_printf(text, "thread %ju:\n", (uintmax_t)thread_of(frames, first));
        for (size_t i = first; i < end && i - first < most; i++)
            add_frame(text, end - first < count ? "  " : "", json_array_get(frames, i));
        if (end - first > most)
            text_printf(text, "and %zu more\n", end - first - most);
    }
    json_decref(frames);
}

enum { MOST_UNWRITTEN = 2 * 1024 * 1024, ADDRESS_DIGITS = 9 };

#define LARGEST_OFFSET (UINT64_MAX >> 3)

/* Followed by message, file, fixture, backtrace and output, each with its NUL. */
typedef struct Record {
    const ProgramRun *run;
    uint64_t iteration;
    uint64_t line;
    uint64_t result;
    uint64_t strings_size;
} Record;

static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder == NULL || folder[0] == '\0' ? "/tmp" : folder;
}

static bool open_file(FailureStore *store)
{
    Text path = {0};
    text_printf(&path, "%s/repeat-report-XXXXXX", temporary_folder());
    store->file = mkostemp(path.bytes, O_CLOEXEC);
    store->has_file = store->file >= 0;
    if (store->has_file)
        unlink(path.bytes);
    else
        store->error = errno;
    text_release(&path);
    return store->has_file;
}

static void write_out(FailureStore *store)
{
    if (!store->has_file && !open_file(store))
        return;
    if (!write_all(store->file, store->unwritten.bytes, store->unwritten.length)) {
        store->error = errno;
        return;
    }
    store->file_size += store->unwritten.length;
    text_truncate(&store->unwritten, 0);
}

static uint64_t save(FailureStore *store, const FailureDetail *detail)
{
    const char *const strings[] = {detail->message, detail->file, detail->fixture, detail->backtrace,
                                   store->keeps_output ? detail->output : ""};
    Record record = {detail->run, detail->iteration, detail->line, detail->result, 0};
    for (size_t i = 0; i < sizeof strings / sizeof *strings; i++)
        record.strings_size += strlen(strings[i]) + 1;
    const uint64_t offset = store->file_size + store->unwritten.length;
    text_add_bytes(&store->unwritten, (const char *)&record, sizeof record);
    for (size_t i = 0; i < sizeof strings / sizeof *strings; i++)
        text_add_bytes(&store->unwritten, strings[i], strlen(strings[i]) + 1);
    if (store->unwritten.length > MOST_UNWRITTEN)
        write_out(store);
    return offset;
}

/* Addresses differ from run to run, so they do not make two failures unlike. */
static uint64_t likeness_of(const FailureDetail *detail)
{
    Key key = key_mix(key_mix(key_of(detail->file), key_of(detail->fixture)),
                      detail->line * ATTEMPT_RESULT_COUNT + detail->result);
    /* Crashes of one test have the same place and message, wherever they happen. */
    if (detail->result == ATTEMPT_CRASH)
        key = key_mix(key, key_of(detail->backtrace));
    const char *rest = detail->message;
    for (const char *hex = strstr(rest, "0x"); hex != NULL; hex = strstr(rest, "0x")) {
        const size_t digits = strspn(hex + 2, "0123456789abcdefABCDEF");
        key = key_mix(key,
                      key_of_bytes(rest, (size_t)(hex + 2 - rest) + (digits < ADDRESS_DIGITS ? digits : 0)));
        rest = hex + 2 + digits;
    }
    return key_mix(key, key_of(rest));
}

const AttemptNotes *failure_notes(const Failure *failure)
{
    static const AttemptNotes none;
    return failure->notes != NULL ? failure->notes : &none;
}

Failure *failures_add(FailureStore *store, Arena *arena, Failure **list, const FailureDetail *detail)
{
    const uint32_t likeness = (uint32_t)likeness_of(detail);
    bool is_new = true;
    size_t kept = 0;
    Failure *latest = NULL;
    Failure *spare = NULL;
    for (; *list != NULL; list = &(*list)->next) {
        Failure *failure = *list;
        latest = failure->is_latest ? failure : latest;
        spare = failure->is_extra && !failure->is_decisive ? failure : spare;
        kept += !failure->is_extra;
        if (failure->count > 0 && failure->likeness == likeness) {
            failure->count += failure->count < UINT32_MAX;
            is_new = false;
        }
    }
    const bool is_extra = kept >= (is_new ? MOST_FAILURES_KEPT : FIRST_FAILURES_KEPT);
    /* Only in a hunt does a run fail so often, and there any of its failures is as decisive as the last. */
    const bool is_latest =
        latest == NULL || (latest->likeness != likeness && (!is_extra || detail->iteration <= MOST_CELLS));
    if (store->error != 0 || (is_extra && !is_latest))
        return NULL;
    if (latest != NULL && is_latest)
        latest->is_latest = false;
    Failure *added = is_extra && spare != NULL ? spare : (*list = arena_alloc(arena, 1, sizeof **list));
    *added = (Failure){.next = added->next,
                       .likeness = likeness,
                       .count = is_new && !is_extra,
                       .offset = save(store, detail) & LARGEST_OFFSET,
                       .is_latest = is_latest,
                       .is_extra = is_extra};
    return added;
}

void failures_end_run(Failure *list, bool is_red)
{
    bool has_failed = false;
    for (const Failure *failure = list; failure != NULL; failure = failure->next)
        has_failed |= failure->is_latest;
    for (Failure *failure = list; has_failed && failure != NULL; failure = failure->next) {
        if (is_red)
            failure->is_decisive = failure->is_latest;
        failure->is_latest = false;
    }
}

const Failure *failures_decisive(const Failure *list)
{
    while (list != NULL && !list->is_decisive)
        list = list->next;
    return list;
}

FailureKinds failures_by_kind(const Failure *list, const Failure *decisive)
{
    FailureKinds kinds = {.count = 0};
    for (const Failure *failure = list; failure != NULL; failure = failure->next) {
        if (failure->count == 0)
            continue;
        const bool is_decisive = decisive != NULL && failure->likeness == decisive->likeness;
        kinds.items[kinds.count++] =
            (FailureKind){is_decisive ? decisive : failure, failure->count, is_decisive};
        decisive = is_decisive ? NULL : decisive;
    }
    if (decisive != NULL)
        kinds.items[kinds.count++] = (FailureKind){decisive, 1, true};
    return kinds;
}

FailureKinds decisive_first(FailureKinds kinds)
{
    for (size_t i = 1; i < kinds.count; i++) {
        const FailureKind kind = kinds.items[i];
        if (kind.is_decisive) {
            memmove(kinds.items + 1, kinds.items, i * sizeof kind);
            kinds.items[0] = kind;
        }
    }
    return kinds;
}

/* A record lies wholly in the file or wholly in memory. */
static bool load_bytes(FailureStore *store, uint64_t offset, size_t size)
{
    text_truncate(&store->loaded, 0);
    if (offset >= store->file_size) {
        text_add_bytes(&store->loaded, store->unwritten.bytes + (offset - store->file_size), size);
        return true;
    }
    text_add_file_part(&store->loaded, store->file, (off_t)offset, size);
    if (store->loaded.length != size)
        store->error = EIO;
    return store->loaded.length == size;
}

FailureDetail failures_load(FailureStore *store, const Failure *failure)
{
    FailureDetail detail = failure_remark(NULL, ATTEMPT_ERROR, "");
    detail.notes = failure_notes(failure);
    Record record;
    if (!load_bytes(store, failure->offset, sizeof record))
        return detail;
    memcpy(&record, store->loaded.bytes, sizeof record);
    if (!load_bytes(store, failure->offset + sizeof record, (size_t)record.strings_size))
        return detail;
    detail.run = record.run;
    detail.iteration = record.iteration;
    detail.line = record.line;
    detail.result = (AttemptResult)record.result;
    detail.message = store->loaded.bytes;
    detail.file = strchr(detail.message, '\0') + 1;
    detail.fixture = strchr(detail.file, '\0') + 1;
    detail.backtrace = strchr(detail.fixture, '\0') + 1;
    detail.output = strchr(detail.backtrace, '\0') + 1;
    return detail;
}

bool failures_intact(const FailureStore *store, Text *error)
{
    if (store->error != 0)
        text_printf(error, "cannot keep the tests' output in a temporary file in %s: %s", temporary_folder(),
                    strerror(store->error));
    return store->error == 0;
}

void failures_release(FailureStore *store)
{
    if (store->has_file)
        close(store->file);
    text_release(&store->unwritten);
    text_release(&store->loaded);
}
