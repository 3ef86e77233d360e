#include "inspect/diagnose/observation.h"

#include "inspect/lib/event_files.h"

#include <string.h>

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
    Symptom setup_symptom;
} Progress;

typedef struct Reading {
    Observation *observation;
    Arena *arena;
    Question question;
    Progress progress;
} Reading;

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

static bool is_target(const Reading *reading, const char *id)
{
    return id != NULL && reading->question.target != NULL && strcmp(id, reading->question.target) == 0;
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

static Symptom symptom_in(const Reading *reading, const TestEvent *issue)
{
    const EventPlace place = issue_place(issue);
    return (Symptom){.result = attempt_result_name(issue->result),
                     .message = arena_string(reading->arena, issue->message),
                     .file = arena_string(reading->arena, place.file),
                     .line = place.line,
                     .is_from_stack = place.file != issue->file};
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

static void note_run_end(const Reading *reading, Progress *progress, EndEvent end)
{
    progress->has_ended = true;
    const uint64_t status = end.status;
    const int signal = (int)end.signal;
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

static void note_issue(const Reading *reading, Progress *progress, const Event *event)
{
    Observation *observation = reading->observation;
    const TestEvent *issue = &event->test;
    observation->has_timeout |= issue->result == ATTEMPT_TIMEOUT;
    if (!issue->is_counted)
        return;
    const bool is_of_its_fixture = issue->id == NULL && unit_holds(event->unit, reading->question.target);
    if (is_target(reading, issue->id) && observation->symptom.result == NULL)
        observation->symptom = symptom_in(reading, issue);
    else if (is_of_its_fixture && progress->settled_attempt == event->iteration)
        fail_after_test(reading, progress, symptom_in(reading, issue));
    else if (is_of_its_fixture)
        progress->setup_symptom = symptom_in(reading, issue);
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

static void note_start(const Reading *reading, Progress *progress, const Event *event)
{
    if (is_target(reading, event->test.id)) {
        progress->target_position = progress->started.count;
        progress->has_met_target = progress->target_is_running = true;
    }
    progress->last_test_broke = true;
    if (!reading->question.lists_tests)
        return;
    Arena *arena = reading->arena;
    vector_add_in(arena, &progress->started, arena_string(arena, event->test.id));
    vector_add_in(arena, &progress->units, arena_string(arena, event->unit));
}

static void note_end(const Reading *reading, Progress *progress, const Event *event)
{
    const TestEvent *test = &event->test;
    progress->last_test_broke = test->result == ATTEMPT_CRASH || test->result == ATTEMPT_TIMEOUT;
    if (!is_target(reading, test->id))
        return;
    progress->target_is_running = false;
    if (test->result == ATTEMPT_SKIPPED) {
        reading->observation->was_skipped = true;
        return;
    }
    progress->setup_symptom = (Symptom){0};
    progress->settled_attempt = event->iteration;
    progress->target_has_failed |= test->result != ATTEMPT_PASSED;
    if (test->result != ATTEMPT_PASSED && reading->observation->failed_attempt == 0)
        reading->observation->failed_attempt = event->iteration;
    reading->observation->duration = test->duration > 0 ? (Nanoseconds)(test->duration * SECOND) : 0;
    settle(reading->observation, test->result == ATTEMPT_PASSED ? PASSED : FAILED);
}

static void note_folded(const Reading *reading, const FoldedTests *tests)
{
    VECTOR_EACH (test, tests) {
        if (is_target(reading, test->id))
            reading->observation->count.runs += test->passed;
    }
}

static void keep_lists(const Reading *reading, const Progress *progress)
{
    Observation *observation = reading->observation;
    if (!progress->has_met_target && (observation->programs > 0 || progress->started.count == 0))
        return;
    if (!progress->has_met_target) {
        for (size_t i = 0; i < progress->started.count; i++)
            vector_add_in(reading->arena, &observation->started, progress->started.items[i]);
        observation->earlier = (TestList){.items = progress->started.items,
                                          .count = progress->started.count - progress->last_test_broke};
        return;
    }
    observation->started = progress->started;
    observation->earlier = (TestList){.items = progress->started.items, .count = progress->target_position};
    for (size_t i = 0; i < progress->started.count; i++) {
        if (i != progress->target_position &&
            strcmp(progress->units.items[i], progress->units.items[progress->target_position]) == 0)
            vector_add_in(reading->arena, &observation->unit_mates, progress->started.items[i]);
    }
}

static void take_event(void *context, const Event *event)
{
    Reading *reading = context;
    Progress *progress = &reading->progress;
    if (event->kind == EVENT_RUN_STARTED)
        reading->observation->is_hooked |= strcmp(event->start.framework, "none") != 0;
    else if (event->kind == EVENT_TEST_STARTED)
        note_start(reading, progress, event);
    else if (event->kind == EVENT_ISSUE_RECORDED)
        note_issue(reading, progress, event);
    else if (event->kind == EVENT_TEST_ENDED)
        note_end(reading, progress, event);
    else if (event->kind == EVENT_ATTEMPTS_FOLDED)
        note_folded(reading, &event->folded);
    else if (event->kind == EVENT_RUN_ENDED)
        note_run_end(reading, progress, event->end);
}

static void end_file(void *context, const char *path)
{
    (void)path;
    Reading *reading = context;
    Observation *observation = reading->observation;
    Progress *progress = &reading->progress;
    if (progress->target_is_running) {
        progress->setup_symptom =
            (Symptom){.result = "timeout", .message = "the program was ended while the test ran", .file = ""};
        observation->has_timeout = true;
    }
    blame_setup(observation, &progress->setup_symptom);
    if (!progress->has_ended)
        fail_after_test(reading, progress,
                        (Symptom){.result = "timeout",
                                  .message = "the test passed, but the program did not end",
                                  .file = ""});
    if (reading->question.lists_tests)
        keep_lists(reading, progress);
    observation->programs += progress->has_met_target;
    *progress = (Progress){0};
}

bool observation_read(Observation *observation, Arena *arena, const char *folder, Question question,
                      Text *error)
{
    *observation = (Observation){0};
    Reading reading = {.observation = observation, .arena = arena, .question = question};
    return event_folder_visit(folder, (EventVisitor){take_event, end_file, &reading}, error);
}
