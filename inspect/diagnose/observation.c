#include "inspect/diagnose/observation.h"

#include "inspect/lib/event_reader.h"
#include "inspect/report/backtrace.h"
#include "preload/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

typedef struct Reading {
    Observation *observation;
    Arena *arena;
    const char *folder;
    Question question;
    Text *error;
} Reading;

/* One test program's file. */
typedef struct Progress {
    bool has_met_target;
    bool target_is_running;
    uint64_t settled_attempt;
    bool target_has_failed;
    bool has_ended;
    bool last_test_broke; /* it may have taken the program with it */
    TestList started;
    TestList units; /* one for each of `started` */
    size_t target_position;
} Progress;

void count_add(Count *count, Outcome outcome)
{
    count->runs += outcome != NOT_RUN;
    count->failures += outcome == FAILED;
}

bool count_is_mixed(Count count)
{
    return count.failures > 0 && count.failures < count.runs;
}

bool symptoms_agree(const Symptom *first, const Symptom *second)
{
    return first->result != NULL && second->result != NULL && strcmp(first->result, second->result) == 0 &&
           (first->is_from_stack || second->is_from_stack ||
            (strcmp(first->file, second->file) == 0 && first->line == second->line));
}

static bool has_value(const json_t *event, const char *key, const char *value)
{
    const char *actual = event_string(event, key, NULL);
    return actual != NULL && value != NULL && strcmp(actual, value) == 0;
}

static void settle(Observation *observation, Outcome outcome)
{
    count_add(&observation->count, outcome);
    if (observation->first == NOT_RUN)
        observation->first = outcome;
    observation->last = outcome;
}

/* A later unit of the same name ends in #2, which the IDs of its tests do not share. */
static bool unit_holds(const char *unit, const char *id)
{
    const char *use = strrchr(unit, '#');
    const size_t whole = strlen(unit);
    const size_t bare = use == NULL ? whole : (size_t)(use - unit);
    return id != NULL && ((strncmp(id, unit, whole) == 0 && (id[whole] == '/' || id[whole] == '\0')) ||
                          (strncmp(id, unit, bare) == 0 && id[bare] == '/'));
}

static Symptom symptom_in(const Reading *reading, const json_t *event)
{
    const json_t *place = backtrace_place(event);
    return (Symptom){.result = arena_string(reading->arena, event_string(event, "result", "failure")),
                     .message = arena_string(reading->arena, event_string(event, "message", "")),
                     .file = arena_string(reading->arena, event_string(place, "file", "")),
                     .line = event_count(place, "line", 0),
                     .is_from_stack = place != event};
}

/* Turns the pass that was counted last into a failure. */
static void fail_after_test(const Reading *reading, Progress *progress, Symptom symptom)
{
    Observation *observation = reading->observation;
    if (!reading->question.counts_failure_after_test || !progress->has_met_target ||
        observation->last != PASSED)
        return;
    observation->failed_after_test = progress->target_has_failed = true;
    observation->count.failures++;
    observation->last = FAILED;
    if (observation->count.runs == 1)
        observation->first = FAILED;
    if (observation->symptom.result == NULL)
        observation->symptom = symptom;
}

static void note_run_end(const Reading *reading, Progress *progress, const json_t *event)
{
    progress->has_ended = true;
    const uint64_t status = event_count(event, "status", 0);
    const int signal = (int)event_count(event, "signal", 0);
    if (status == 0 || progress->target_has_failed)
        return;
    const char *message =
        signal != 0
            ? arena_printf(reading->arena, "the test passed, but then the program died of signal %d (%s)",
                           signal, strsignal(signal))
            : arena_printf(reading->arena, "the test passed, but then the program exited with status %d",
                           (int)status);
    fail_after_test(reading, progress,
                    (Symptom){.result = signal != 0 ? "crash" : "error", .message = message, .file = ""});
}

static void note_issue(const Reading *reading, Progress *progress, const json_t *event,
                       Symptom *setup_symptom)
{
    Observation *observation = reading->observation;
    observation->has_timeout |= has_value(event, "result", "timeout");
    if (!event_flag(event, "counted", true))
        return;
    const bool is_of_its_fixture = event_string(event, "testID", NULL) == NULL &&
                                   unit_holds(event_string(event, "unit", ""), reading->question.target);
    if (has_value(event, "testID", reading->question.target) && observation->symptom.result == NULL)
        observation->symptom = symptom_in(reading, event);
    else if (is_of_its_fixture && progress->settled_attempt == event_count(event, "iteration", 1))
        fail_after_test(reading, progress, symptom_in(reading, event));
    else if (is_of_its_fixture)
        *setup_symptom = symptom_in(reading, event);
}

/* The failure of a fixture is the test's only if the test then never got its turn. */
static void blame_setup(Observation *observation, Symptom *setup_symptom)
{
    if (setup_symptom->result == NULL)
        return;
    settle(observation, FAILED);
    if (observation->symptom.result == NULL)
        observation->symptom = *setup_symptom;
    *setup_symptom = (Symptom){0};
}

static void note_start(const Reading *reading, Progress *progress, const json_t *event)
{
    if (has_value(event, "testID", reading->question.target)) {
        progress->target_position = progress->started.count;
        progress->has_met_target = progress->target_is_running = true;
    }
    progress->last_test_broke = true;
    if (!reading->question.lists_tests)
        return;
    Arena *arena = reading->arena;
    test_list_add(&progress->started, arena, arena_string(arena, event_string(event, "testID", "")));
    test_list_add(&progress->units, arena, arena_string(arena, event_string(event, "unit", "")));
}

static void note_end(const Reading *reading, Progress *progress, const json_t *event, Symptom *setup_symptom)
{
    progress->last_test_broke = has_value(event, "result", "crash") || has_value(event, "result", "timeout");
    if (!has_value(event, "testID", reading->question.target))
        return;
    progress->target_is_running = false;
    if (has_value(event, "result", "skipped")) {
        reading->observation->was_skipped = true;
        return;
    }
    *setup_symptom = (Symptom){0};
    progress->settled_attempt = event_count(event, "iteration", 1);
    progress->target_has_failed |= !has_value(event, "result", "passed");
    reading->observation->duration =
        (Nanoseconds)(json_number_value(json_object_get(event, "duration")) * SECOND);
    settle(reading->observation, has_value(event, "result", "passed") ? PASSED : FAILED);
}

static void note_folded(const Reading *reading, const json_t *event)
{
    const json_t *tests = json_object_get(event, "tests");
    for (size_t i = 0; i < json_array_size(tests); i++) {
        if (has_value(json_array_get(tests, i), "testID", reading->question.target))
            reading->observation->count.runs += event_count(json_array_get(tests, i), "passed", 0);
    }
}

static void keep_lists(const Reading *reading, const Progress *progress)
{
    Observation *observation = reading->observation;
    if (!progress->has_met_target && (observation->programs > 0 || progress->started.count == 0))
        return;
    if (!progress->has_met_target) {
        for (size_t i = 0; i < progress->started.count; i++)
            test_list_add(&observation->started, reading->arena, progress->started.ids[i]);
        observation->earlier =
            (TestList){progress->started.ids, progress->started.count - progress->last_test_broke};
        return;
    }
    observation->started = progress->started;
    observation->earlier = (TestList){progress->started.ids, progress->target_position};
    for (size_t i = 0; i < progress->started.count; i++) {
        if (i != progress->target_position &&
            strcmp(progress->units.ids[i], progress->units.ids[progress->target_position]) == 0)
            test_list_add(&observation->unit_mates, reading->arena, progress->started.ids[i]);
    }
}

static void read_events(const Reading *reading, EventReader *reader)
{
    Observation *observation = reading->observation;
    Progress progress = {0};
    Symptom setup_symptom = {0};
    while (event_reader_next(reader, reading->error) == EVENT_READY) {
        if (strcmp(reader->kind, "runStarted") == 0)
            observation->is_hooked |= !has_value(reader->event, "framework", "none");
        else if (strcmp(reader->kind, "testStarted") == 0)
            note_start(reading, &progress, reader->event);
        else if (strcmp(reader->kind, "issueRecorded") == 0)
            note_issue(reading, &progress, reader->event, &setup_symptom);
        else if (strcmp(reader->kind, "testEnded") == 0)
            note_end(reading, &progress, reader->event, &setup_symptom);
        else if (strcmp(reader->kind, "attemptsFolded") == 0)
            note_folded(reading, reader->event);
        else if (strcmp(reader->kind, "runEnded") == 0)
            note_run_end(reading, &progress, reader->event);
    }
    if (progress.target_is_running) {
        setup_symptom =
            (Symptom){.result = "timeout", .message = "the program was ended while the test ran", .file = ""};
        observation->has_timeout = true;
    }
    blame_setup(observation, &setup_symptom);
    if (!progress.has_ended)
        fail_after_test(reading, &progress,
                        (Symptom){.result = "timeout",
                                  .message = "the test passed, but the program did not end",
                                  .file = ""});
    if (reading->question.lists_tests)
        keep_lists(reading, &progress);
    observation->programs += progress.has_met_target;
}

static void read_file(void *context, int folder, const char *name)
{
    (void)folder;
    const Reading *reading = context;
    /* The folder also gets what failed attempts left. */
    const char *extension = strrchr(name, '.');
    if (extension == NULL || strcmp(extension, ".jsonl") != 0)
        return;
    Text path = {0};
    text_printf(&path, "%s/%s", reading->folder, name);
    FILE *stream = fopen(text_string(&path), "re");
    if (stream == NULL) {
        text_printf(reading->error, "cannot read %s: %s", text_string(&path), strerror(errno));
    } else {
        EventReader reader;
        event_reader_init(&reader, stream, text_string(&path));
        read_events(reading, &reader);
        event_reader_deinit(&reader);
        fclose(stream);
    }
    text_release(&path);
}

bool observation_read(Observation *observation, Arena *arena, const char *folder, Question question,
                      Text *error)
{
    *observation = (Observation){0};
    folder_each(AT_FDCWD, folder, read_file, &(Reading){observation, arena, folder, question, error});
    return error->length == 0;
}
