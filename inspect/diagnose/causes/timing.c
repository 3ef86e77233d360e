#include "inspect/diagnose/causes/timing.h"

#include "inspect/binary/dwarf/source_lines.h"
#include "inspect/diagnose/study.h"
#include "inspect/lib/child_reader.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static SourcePlace call_site_locate(Arena *arena, const char *module, uint64_t address)
{
    const SourcePlace place = place_of_stack(arena, arena_printf(arena, "%s+0x%" PRIx64, module, address));
    return place.function != NULL ? place
                                  : (SourcePlace){.function = arena_printf(arena, "%s+0x%" PRIx64,
                                                                           path_base_name(module), address),
                                                  .file = ""};
}

#define PAUSE_MARGIN (20 * MILLISECOND)
/* As long as `sched` chaos ever pauses. A test that fails only beyond that has no fault in common use. */
#define LONG_PAUSE (200 * MILLISECOND)
#define LONGEST_PAUSE (2 * SECOND)

enum { FAILURES_IN_A_ROW = 12, LISTING_RUNS = 3, SEARCH_TIME_FACTOR = 3 };

typedef struct PauseSearch {
    const Study *study;
    Conditions base;
    const Symptom *symptom; /* that a pause must bring about; NULL for any */
    Trace points;
    Nanoseconds deadline;
} PauseSearch;

static Conditions pausing(const PauseSearch *search, const char *value)
{
    Conditions conditions = {.other_tests = search->base.other_tests,
                             .runs_everything = search->base.runs_everything,
                             .chaos = "sched"};
    conditions_set(&conditions, VARIABLE_PAUSE_AT, value);
    return conditions;
}

static bool is_listed(Trace points, const char *name)
{
    VECTOR_EACH (point, &points) {
        if (strcmp(point->name, name) == 0)
            return true;
    }
    return false;
}

/* From several runs, as one that fails may not get far. */
static void list_points(PauseSearch *search)
{
    Runner *runner = search->study->runner;
    Conditions conditions = pausing(search, "none");
    conditions.is_traced = true;
    runner->activity = "listing the places for a pause";
    for (int run = 0; run < LISTING_RUNS; run++) {
        const Outcome outcome = runner_run(runner, &conditions).last;
        const Trace trace = runner_read_trace(runner);
        Trace *points = &search->points;
        VECTOR_EACH (entry, &trace) {
            if (entry->kind != TRACE_PAUSE_POINT || is_listed(*points, entry->name))
                continue;
            vector_add_in(&runner->arena, points, *entry);
        }
        if (outcome == PASSED)
            break;
    }
}

static const char *when_of(const TraceEntry *point)
{
    const char *colon = strrchr(point->name, ':');
    return colon != NULL ? colon + 1 : "";
}

static bool always_fails_at(const PauseSearch *search, const TraceEntry *point, Nanoseconds pause)
{
    const Study *study = search->study;
    Runner *runner = study->runner;
    const Conditions conditions =
        pausing(search, arena_printf(&runner->arena, "%s:%" PRId64, path_base_name(point->name),
                                     pause / MILLISECOND));
    study->of[PAUSES_AT_EACH_PLACE].symptom = (Symptom){0};
    if (study_screen(study, PAUSES_AT_EACH_PLACE, conditions) != FAILED ||
        (search->symptom != NULL &&
         !symptoms_agree(search->symptom, &study->of[PAUSES_AT_EACH_PLACE].symptom)))
        return false;
    Experiment *control = study_design(study, WITHOUT_SUSPECT, "without that pause", pausing(search, "none"));
    Experiment *paused = study_design(study, PAUSE_AT_THE_PLACE, NULL, conditions);
    if (!study_confirm(study, paused, control))
        return false;
    while (paused->count.runs < FAILURES_IN_A_ROW && experiment_run(runner, paused) == FAILED)
        continue;
    if (count_all_failed(paused->count))
        return true;
    paused->count = paused->control = control->count = (Count){0};
    return false;
}

/* Places in the project's own code and in threads that the test started are tried first, since most races are
 * there. */
static int rank_of(const TraceEntry *point)
{
    const bool is_of_system = strncmp(point->name, "/usr/lib", strlen("/usr/lib")) == 0 ||
                              strncmp(point->name, "/lib", strlen("/lib")) == 0;
    return 2 * is_of_system + (point->number == 0);
}

static const TraceEntry *find_point(const PauseSearch *search, Nanoseconds pause,
                                    bool (*is_wanted)(const TraceEntry *))
{
    for (int rank = 0; rank < 4; rank++) {
        VECTOR_EACH (point, &search->points) {
            if (clock_now() > search->deadline || search->study->runner->has_left_out_runs)
                return NULL;
            if (rank_of(point) == rank && (is_wanted == NULL || is_wanted(point)) &&
                always_fails_at(search, point, pause))
                return point;
        }
    }
    return NULL;
}

/* The pause is longer than the whole test, and so longer than any sleep in it. */
static Nanoseconds first_pause(const Study *study, Nanoseconds longest)
{
    const Nanoseconds pause = 2 * study->of[ALONE].shortest_duration + PAUSE_MARGIN;
    return pause < longest ? pause : longest;
}

static void name_place(const Study *study, const TraceEntry *point)
{
    Arena *arena = &study->runner->arena;
    Diagnosis *diagnosis = study->diagnosis;
    const char *when = when_of(point);
    const char *plus = strrchr(point->name, '+');
    const bool is_start = strcmp(when, PAUSE_AT_START) == 0;
    /* A return address may belong to the next line. */
    diagnosis->place = call_site_locate(arena, arena_copy(arena, point->name, (size_t)(plus - point->name)),
                                        strtoull(plus + 1, NULL, 16) - !is_start);
    diagnosis->failing = &study->of[PAUSE_AT_THE_PLACE];
    const char *where = is_start                            ? "as the thread starts"
                        : strcmp(when, PAUSE_BEFORE) == 0   ? "before the call on that line"
                        : strcmp(when, PAUSE_IN_CHILD) == 0 ? "of the child that is forked on that line"
                                                            : "after the call on that line";
    diagnosis->explanation = arena_printf(arena, "%s A single pause in %s, %s, makes it fail every time.",
                                          diagnosis->explanation, diagnosis->place.function, where);
}

static bool needs_two_processors(const Study *study, const Experiment *lead)
{
    Experiment *one = &study->of[ONE_PROCESSOR];
    if (lead == &study->of[MORE_PROCESSORS])
        return outcome_gained(lead) == PASSED;
    if (one->count.runs == 0 || !count_all_failed(one->count))
        return false;
    one->requirement = NEVER_PASSES;
    return lead == one || study_compare_one(study, ONE_PROCESSOR, QUICK_ROUNDS) != NULL;
}

bool timing_conclude(const Study *study, const Experiment *lead)
{
    static const Design two_processors = {
        .cause = CAUSE_TIMING,
        .explanation = "It needs two processors: it fails every time that its threads have to share one.",
        .remedy =
            "Let a thread block where it now spins or counts on another running at the same time. Otherwise "
            "skip the test where sched_getaffinity() gives fewer than two processors."};
    const bool is_of_processors = needs_two_processors(study, lead);
    if (is_of_processors && lead != &study->of[MORE_PROCESSORS])
        lead = &study->of[ONE_PROCESSOR];
    study_conclude_from(study, lead, &study->of[ALONE],
                        is_of_processors ? &two_processors : &designs[lead - study->of]);
    const Experiment *failing = study->diagnosis->failing;
    /* In these cases a pause at one place could not change the outcome, or would not explain it. */
    if (count_all_failed(study->of[ALONE].count) || (is_of_processors && failing->symptom.result != NULL &&
                                                     strcmp(failing->symptom.result, "timeout") == 0))
        return true;
    PauseSearch search = {study,
                          failing->conditions,
                          &failing->symptom,
                          {0},
                          clock_now() + SEARCH_TIME_FACTOR * study->runner->request.duration};
    list_points(&search);
    const Nanoseconds pause = first_pause(study, LONGEST_PAUSE);
    const TraceEntry *point = find_point(&search, pause, NULL);
    if (point == NULL && pause < LONG_PAUSE)
        point = find_point(&search, LONG_PAUSE, NULL);
    if (point != NULL)
        name_place(study, point);
    return true;
}

/* A pause before a call could use up a signal that is meant to interrupt it, which would be no fair failure.
 */
static bool is_fair(const TraceEntry *point)
{
    return point->number != 0 && strcmp(when_of(point), PAUSE_BEFORE) != 0;
}

bool timing_try_each_place(const Study *study)
{
    if (count_all_failed(study->of[ALONE].count))
        return false;
    const Symptom *known = &study->of[ALONE].symptom;
    PauseSearch search = {study, {0}, known->result != NULL ? known : NULL, {0}, study->runner->slice_ends};
    list_points(&search);
    const TraceEntry *point =
        find_point(&search, first_pause(study, LONG_PAUSE), search.symptom != NULL ? NULL : is_fair);
    if (point == NULL)
        return false;
    study_conclude_from(study, &study->of[PAUSE_AT_THE_PLACE], &study->of[WITHOUT_SUSPECT],
                        &designs[PAUSE_AT_THE_PLACE]);
    name_place(study, point);
    return true;
}

bool timing_search(const Study *study)
{
    return timing_try_each_place(study);
}
