#include "inspect/lib/event_reader.h"

#include "inspect/lib/json.h"

#include <errno.h>
#include <string.h>

static const double year_10000 = 253402300800.0;

typedef enum LineEnd { LINE_WHOLE, LINE_LAST, LINE_TOO_LONG, LINE_UNREADABLE } LineEnd;

void event_reader_init(EventReader *reader, FILE *stream, const char *name)
{
    *reader = (EventReader){.stream = stream, .name = name};
}

void event_reader_deinit(EventReader *reader)
{
    json_decref(reader->json);
    arena_release(&reader->lists);
    text_release(&reader->line);
}

void event_reader_blame(const EventReader *reader, Text *error, const char *format, ...)
{
    text_printf(error, "%s:%ju: ", reader->name, (uintmax_t)reader->line_number);
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(error, format, arguments);
    va_end(arguments);
}

/* A file may have passed through a system that ends lines with CR or CRLF. JSON has no bare CR in a string.
 */
static const char *find_line_end(const char *start, size_t available)
{
    const char *feed = memchr(start, '\n', available);
    const char *carriage_return = memchr(start, '\r', feed != NULL ? (size_t)(feed - start) : available);
    return carriage_return != NULL ? carriage_return : feed;
}

static LineEnd read_line(EventReader *reader)
{
    text_truncate(&reader->line, 0);
    reader->line_number++;
    for (;;) {
        if (reader->chunk_start == reader->chunk_end) {
            reader->chunk_start = 0;
            reader->chunk_end = fread(reader->chunk, 1, sizeof reader->chunk, reader->stream);
            if (reader->chunk_end == 0)
                return ferror(reader->stream) ? LINE_UNREADABLE : LINE_LAST;
        }
        const char *start = reader->chunk + reader->chunk_start;
        const size_t available = reader->chunk_end - reader->chunk_start;
        const char *newline = find_line_end(start, available);
        const size_t length = newline == NULL ? available : (size_t)(newline - start);
        if (reader->line.length + length >= (size_t)LONGEST_EVENT_MIB << 20)
            return LINE_TOO_LONG;
        text_add_bytes(&reader->line, start, length);
        reader->chunk_start += length + (newline != NULL);
        if (newline == NULL)
            continue;
        const bool completes_crlf = *newline == '\n' && reader->line.length == 0 && reader->is_after_return;
        reader->is_after_return = *newline == '\r';
        if (!completes_crlf)
            return LINE_WHOLE;
    }
}

/* A NUL in a test's output would otherwise hide the rest of it from everything that takes a C string. */
static void replace_escaped_nuls(char *line)
{
    for (char *at = strchr(line, '\\'); at != NULL && at[1] != '\0'; at = strchr(at + 2, '\\')) {
        if (strncmp(at + 1, "u0000", 5) == 0) {
            at[2] = '2'; /* U+2400, the picture of a NUL */
            at[3] = '4';
        }
    }
}

/* Turns one line's object into an Event. The first fault ends up in `error`. */
typedef struct Decoder {
    EventReader *reader;
    const json_t *object;
    const char *kind;
    Text *error;
    bool has_failed;
} Decoder;

static const char *checked_name(Decoder *decoder, const json_t *value, const char *key, bool is_needed)
{
    const bool is_missing = is_needed && !json_is_string(value);
    if (!is_missing && json_string_length(value) <= LONGEST_NAME)
        return json_is_string(value) ? json_string_value(value) : "";
    if (!decoder->has_failed && is_missing)
        event_reader_blame(decoder->reader, decoder->error, "%s needs a string in \"%s\"", decoder->kind,
                           key);
    else if (!decoder->has_failed)
        event_reader_blame(decoder->reader, decoder->error, "\"%s\" is over the limit of %d bytes", key,
                           LONGEST_NAME);
    decoder->has_failed = true;
    return "";
}

static const char *needed_name(Decoder *decoder, const json_t *object, const char *key)
{
    return checked_name(decoder, json_object_get(object, key), key, true);
}

static const char *optional_name(Decoder *decoder, const char *key)
{
    return checked_name(decoder, json_object_get(decoder->object, key), key, false);
}

static Strings strings(Decoder *decoder, const char *key, bool are_names)
{
    Strings list = {0};
    const json_t *array = json_object_get(decoder->object, key);
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        vector_add_in(&decoder->reader->lists, &list,
                      are_names              ? checked_name(decoder, item, key, true)
                      : json_is_string(item) ? json_string_value(item)
                                             : "");
    }
    return list;
}

static EventPlaces places(Decoder *decoder, const char *key, bool are_fixtures)
{
    EventPlaces list = {0};
    const json_t *array = json_object_get(decoder->object, key);
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        vector_add_in(&decoder->reader->lists, &list,
                      (EventPlace){.function = are_fixtures ? needed_name(decoder, item, "name")
                                                            : json_get_string(item, "function", ""),
                                   .file = json_get_string(item, "file", ""),
                                   .line = json_get_count(item, "line", 0),
                                   .thread = json_get_count(item, "thread", 1),
                                   .module = json_get_string(item, "module", "")});
    }
    return list;
}

static void decode_surroundings(Decoder *decoder, Event *event)
{
    if (json_object_get(decoder->object, "variables") == NULL)
        return;
    event->surroundings = (EventSurroundings){.is_given = true,
                                              .directory = optional_name(decoder, "directory"),
                                              .variables = strings(decoder, "variables", false),
                                              .preloads = json_get_string(decoder->object, "preloads", ""),
                                              .record = optional_name(decoder, "record")};
}

static void decode_origin(Decoder *decoder, StartEvent *start)
{
    start->host = optional_name(decoder, "host");
    start->run = optional_name(decoder, "run");
    start->revision = optional_name(decoder, "revision");
    start->framework = json_get_string(decoder->object, "framework", "");
}

static void decode_run_started(Decoder *decoder, Event *event)
{
    const json_t *object = decoder->object;
    StartEvent *start = &event->start;
    start->program = needed_name(decoder, object, "program");
    start->name = optional_name(decoder, "name");
    if (start->name[0] == '\0')
        start->name = path_base_name(start->program);
    start->folder = json_get_string(object, "folder", "");
    decode_origin(decoder, start);
    const json_t *settings = json_object_get(object, "settings");
    for (SettingKey key = 0; key < SETTING_COUNT; key++)
        start->settings[key] = json_get_string(settings, setting_info(key)->name, NULL);
    start->arguments = strings(decoder, "arguments", false);
    const char *digest = json_get_string(object, "argumentDigest", NULL);
    start->has_plain_arguments = digest == NULL && start->arguments.count > 0;
    if (start->has_plain_arguments)
        start->argument_digest =
            digest_of_words((char *const *)start->arguments.items, start->arguments.count);
    else if (digest != NULL)
        snprintf(start->argument_digest.text, sizeof start->argument_digest.text, "%s", digest);
    start->shard = json_get_count(object, "shard", 0);
    start->shard_count = json_get_count(object, "shardCount", 0);
}

/* The arguments that release 1.1.0 wrote after the program are left unread. */
static void decode_command_started(Decoder *decoder, Event *event)
{
    const json_t *program = json_array_get(json_object_get(decoder->object, "command"), 0);
    event->start.program = checked_name(decoder, program, "command", true);
    event->start.name = path_base_name(event->start.program);
    decode_origin(decoder, &event->start);
}

static AttemptResult result_named(const char *name)
{
    for (AttemptResult result = ATTEMPT_SKIPPED; result < ATTEMPT_RESULT_COUNT; result++) {
        if (result != ATTEMPT_UNFINISHED && strcmp(name, attempt_result_name(result)) == 0)
            return result;
    }
    return ATTEMPT_ERROR;
}

static void decode_test_started(Decoder *decoder, Event *event)
{
    event->test.id = needed_name(decoder, decoder->object, "testID");
}

static void decode_outcome(Decoder *decoder, TestEvent *test)
{
    test->result = result_named(json_get_string(decoder->object, "result", ""));
    test->output = json_get_string(decoder->object, "output", "");
    test->backtrace = places(decoder, "backtrace", false);
}

static void decode_issue(Decoder *decoder, Event *event)
{
    const json_t *object = decoder->object;
    TestEvent *test = &event->test;
    if (json_object_get(object, "testID") != NULL)
        test->id = needed_name(decoder, object, "testID");
    decode_outcome(decoder, test);
    test->fixture = optional_name(decoder, "fixture");
    test->message = json_get_string(object, "message", "");
    test->file = json_get_string(object, "file", "");
    test->line = json_get_count(object, "line", 0);
    test->is_counted = json_get_flag(object, "counted", true);
    decode_surroundings(decoder, event);
}

/* Negative when unknown. */
static double seconds(const Decoder *decoder, const char *key)
{
    const double longest = 1e9;
    const json_t *value = json_object_get(decoder->object, key);
    return json_is_number(value) && json_number_value(value) <= longest ? json_number_value(value) : -1;
}

static void decode_test_ended(Decoder *decoder, Event *event)
{
    TestEvent *test = &event->test;
    test->id = needed_name(decoder, decoder->object, "testID");
    decode_outcome(decoder, test);
    test->fixture = test->message = test->file = "";
    test->duration = seconds(decoder, "duration");
    test->is_reached = json_get_flag(decoder->object, "reached", true);
}

static void decode_still_running(Decoder *decoder, Event *event)
{
    TestEvent *test = &event->test;
    if (json_object_get(decoder->object, "testID") != NULL)
        test->id = needed_name(decoder, decoder->object, "testID");
    decode_outcome(decoder, test);
    test->duration = seconds(decoder, "duration");
    test->driver = optional_name(decoder, "driver");
    test->limit = seconds(decoder, "limit");
}

static void decode_left_out(Decoder *decoder, Event *event)
{
    const char *key = event->kind == EVENT_PROGRAM_NOT_COVERED ? "program" : "testID";
    event->left_out.name = needed_name(decoder, decoder->object, key);
    event->left_out.reason = optional_name(decoder, "reason");
    event->left_out.run = optional_name(decoder, "run");
}

static void decode_attempt_note(Decoder *decoder, Event *event)
{
    event->note.varied = optional_name(decoder, "varied");
    event->note.paths = strings(decoder, "paths", false);
    event->note.kept_in = json_get_string(decoder->object, "keptIn", "");
}

static void decode_attempts_folded(Decoder *decoder, Event *event)
{
    const json_t *tests = json_object_get(decoder->object, "tests");
    for (size_t i = 0; i < json_array_size(tests); i++) {
        const json_t *test = json_array_get(tests, i);
        vector_add_in(&decoder->reader->lists, &event->folded,
                      (FoldedTest){needed_name(decoder, test, "testID"), json_get_count(test, "passed", 0),
                                   json_get_count(test, "skipped", 0)});
    }
}

static void decode_attempt_skipped(Decoder *decoder, Event *event)
{
    const uint64_t last = json_get_count(decoder->object, "lastIteration", 0);
    event->skipped.count = last < event->iteration ? 1 : last - event->iteration + 1;
    event->skipped.tests = strings(decoder, "tests", false);
    event->skipped.fixtures = places(decoder, "fixtures", true);
}

static void decode_verdict(Decoder *decoder, Event *event)
{
    const json_t *object = decoder->object;
    VerdictEvent *verdict = &event->verdict;
    verdict->verdict = VERDICT_FAILED;
    for (Verdict known = VERDICT_PASSED; known <= VERDICT_SKIPPED; known++) {
        if (strcmp(json_get_string(object, "verdict", ""), verdict_name(known)) == 0)
            verdict->verdict = known;
    }
    verdict->attempts = json_get_count(object, "attempts", 1);
    verdict->is_red = verdict->verdict == VERDICT_FAILED || json_get_flag(object, "red", false);
    verdict->is_hunt = strcmp(json_get_string(object, "criteria", ""), "EVERY") == 0;
    verdict->is_repeatable = json_get_flag(object, "repeatable", true);
    verdict->failed_tests = strings(decoder, "failedTests", true);
    verdict->scope = optional_name(decoder, "scope");
    verdict->reason = optional_name(decoder, "reason");
    verdict->seed = optional_name(decoder, "seed");
}

static void decode_whole_runs(Decoder *decoder, Event *event)
{
    event->whole_runs.count = json_get_count(decoder->object, "count", 0);
    event->whole_runs.has_failed = json_get_flag(decoder->object, "failed", false);
}

static void decode_warning(Decoder *decoder, Event *event)
{
    event->warning.message = json_get_string(decoder->object, "message", "");
    event->warning.is_general = json_get_flag(decoder->object, "general", false);
}

static void decode_rejection(Decoder *decoder, Event *event)
{
    event->rejection = (RejectionEvent){json_get_string(decoder->object, "message", ""),
                                        json_get_string(decoder->object, "output", "")};
}

static void decode_end(Decoder *decoder, Event *event)
{
    event->end.status = json_get_count(decoder->object, "status", UNKNOWN_STATUS);
    event->end.signal = json_get_count(decoder->object, "signal", 0);
    event->end.ran_nothing = json_get_flag(decoder->object, "ranNothing", false);
    event->end.was_interrupted = json_get_flag(decoder->object, "interrupted", false);
    event->end.is_expected = json_get_flag(decoder->object, "expected", false);
    decode_surroundings(decoder, event);
}

static const struct {
    const char *name;
    void (*decode)(Decoder *decoder, Event *event);
    bool has_unit;
} kinds[EVENT_KIND_COUNT] = {
    [EVENT_RUN_STARTED] = {"runStarted", decode_run_started, false},
    [EVENT_TEST_STARTED] = {"testStarted", decode_test_started, true},
    [EVENT_ISSUE_RECORDED] = {"issueRecorded", decode_issue, true},
    [EVENT_TEST_ENDED] = {"testEnded", decode_test_ended, true},
    [EVENT_STILL_RUNNING] = {"stillRunning", decode_still_running, true},
    [EVENT_TEST_NOT_RUN] = {"testNotRun", decode_left_out, false},
    [EVENT_TEST_QUARANTINED] = {"testQuarantined", decode_left_out, false},
    [EVENT_TEST_MUTED] = {"testMuted", decode_left_out, false},
    [EVENT_ATTEMPT_VARIED] = {"attemptVaried", decode_attempt_note, true},
    [EVENT_FILES_LEFT] = {"filesLeft", decode_attempt_note, true},
    [EVENT_ATTEMPTS_FOLDED] = {"attemptsFolded", decode_attempts_folded, true},
    [EVENT_ATTEMPT_SKIPPED] = {"attemptSkipped", decode_attempt_skipped, true},
    [EVENT_VERDICT] = {"verdict", decode_verdict, true},
    [EVENT_WHOLE_RUNS] = {"wholeRuns", decode_whole_runs, false},
    [EVENT_WARNING] = {"warning", decode_warning, false},
    [EVENT_OUTPUT_REJECTED] = {"outputRejected", decode_rejection, false},
    [EVENT_RUN_ENDED] = {"runEnded", decode_end, false},
    [EVENT_COMMAND_STARTED] = {"commandStarted", decode_command_started, false},
    [EVENT_COMMAND_ENDED] = {"commandEnded", decode_end, false},
    [EVENT_PROGRAM_NOT_COVERED] = {"programNotCovered", decode_left_out, false},
};

/* Leaves the kind at EVENT_KIND_COUNT when it is unknown. */
static ReadStatus decode(EventReader *reader, Text *error)
{
    Decoder decoder = {reader, reader->json, json_get_string(reader->json, "kind", NULL), error, false};
    const uint64_t version = json_get_count(reader->json, "version", 0);
    if (version > EVENT_VERSION) {
        event_reader_blame(reader, error,
                           "events of version %ju need a newer repeat-inspect; this one reads %d",
                           (uintmax_t)version, EVENT_VERSION);
        return READ_BAD;
    }
    if (version != EVENT_VERSION || decoder.kind == NULL) {
        event_reader_blame(reader, error, "not an event: it needs \"version\": 1 and a \"kind\"");
        return READ_BAD;
    }
    Event *event = memset(&reader->event, 0, sizeof *event);
    while (event->kind < EVENT_KIND_COUNT && strcmp(decoder.kind, kinds[event->kind].name) != 0)
        event->kind++;
    if (event->kind == EVENT_KIND_COUNT)
        return READ_EVENT;
    const double time = json_number_value(json_object_get(reader->json, "time"));
    event->time = time > 0 && time < year_10000 ? time : 0;
    event->iteration = json_get_count(reader->json, "iteration", 0);
    kinds[event->kind].decode(&decoder, event);
    event->unit = kinds[event->kind].has_unit ? needed_name(&decoder, reader->json, "unit") : "";
    return decoder.has_failed ? READ_BAD : READ_EVENT;
}

static ReadStatus parse_line(EventReader *reader, size_t start, LineEnd end, Text *error)
{
    char *line = reader->line.bytes + start;
    replace_escaped_nuls(line);
    json_error_t cause;
    reader->json = json_loadb(line, reader->line.length - start, JSON_DECODE_INT_AS_REAL, &cause);
    if (reader->json != NULL)
        return decode(reader, error);
    /* A machine that lost power may leave zeros where the last block should be. */
    if (end == LINE_LAST && (line[0] == '{' || line[0] == '\0'))
        return READ_CUT_SHORT;
    event_reader_blame(reader, error, "not a line of JSON: %s", cause.text);
    return READ_BAD;
}

static ReadStatus read_event(EventReader *reader, Text *error)
{
    json_decref(reader->json);
    reader->json = NULL;
    arena_release(&reader->lists);
    for (;;) {
        const LineEnd end = read_line(reader);
        if (end == LINE_UNREADABLE) {
            event_reader_blame(reader, error, "cannot read: %s", strerror(errno));
            return READ_BAD;
        }
        if (end == LINE_TOO_LONG) {
            event_reader_blame(reader, error, "the line is over the limit of %d MiB", LONGEST_EVENT_MIB);
            return READ_BAD;
        }
        const char *line = text_string(&reader->line);
        size_t start = strncmp(line, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
        start += strspn(line + start, " \t");
        if (start < reader->line.length)
            return parse_line(reader, start, end, error);
        if (end == LINE_LAST)
            return READ_END;
    }
}

ReadStatus event_reader_next(EventReader *reader, Text *error)
{
    ReadStatus status = read_event(reader, error);
    while (status == READ_EVENT && reader->event.kind == EVENT_KIND_COUNT)
        status = read_event(reader, error);
    return status;
}

const char *attempt_result_name(AttemptResult result)
{
    static const char *const names[ATTEMPT_RESULT_COUNT] = {
        "not run", "skipped", "passed", "unfinished", "failure", "error", "crash", "timeout", "sanitizer"};
    return names[result];
}

EventPlace issue_place(const TestEvent *issue)
{
    VECTOR_EACH (frame, &issue->backtrace) {
        if (frame->file[0] != '\0')
            return *frame;
    }
    return (EventPlace){.function = "", .file = issue->file, .line = issue->line, .module = ""};
}
