#include "inspect/diagnose/causes/pause_runs.h"

#include "preload/base/files.h"
#include "preload/base/table.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

Conditions pause_conditions(const PauseTrial *trial, PauseRules rules)
{
    Conditions conditions = {.other_tests = trial->base.other_tests,
                             .runs_everything = trial->base.runs_everything,
                             .chaos = "sched"};
    Text list = {0};
    Nanoseconds longest = PAUSE_BOUND;
    Nanoseconds total = 0;
    VECTOR_EACH (rule, &rules) {
        pause_rule_add_text(&list, rule);
        total += rule->length * (rule->last_pass - rule->first_pass + 1) *
                 (rule->thread == ANY_OTHER_THREAD ? MOST_DECIDING_PAUSES : 1);
        longest = rule->length > longest ? rule->length : longest;
    }
    conditions.stall =
        rules.count > 0 && total < MOST_DECIDING_PAUSES * longest ? total : MOST_DECIDING_PAUSES * longest;
    conditions_set(&conditions, VARIABLE_PAUSE_AT,
                   rules.count > 0 ? arena_string(&trial->study->runner->arena, text_string(&list)) : "none");
    text_release(&list);
    return conditions;
}

/* The test could write to the log, so nothing in it is trusted. */
static Sightings read_log(Arena *arena, const char *path)
{
    Sightings sightings = {0};
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    uint32_t sizes[2] = {0};
    if (file < 0 || read(file, sizes, sizeof sizes) != sizeof sizes)
        sizes[0] = sizes[1] = 0;
    const size_t count = sizes[0] < MOST_LOG_ENTRIES ? sizes[0] : MOST_LOG_ENTRIES;
    const size_t size = sizes[1] < LOG_TEXT_SIZE ? sizes[1] : LOG_TEXT_SIZE;
    LogEntry *entries = arena_alloc(arena, count + 1, sizeof *entries);
    char *text = arena_alloc(arena, size + 1, 1);
    const bool is_read = count > 0 &&
                         pread(file, entries, count * sizeof *entries, offsetof(PauseLog, entries)) > 0 &&
                         pread(file, text, size, offsetof(PauseLog, text)) > 0;
    if (file >= 0)
        close(file);
    text[0] = '\0';
    for (const LogEntry *entry = entries; is_read && entry < entries + count; entry++) {
        const bool is_sound = entry->event <= LOGGED_CREATION && entry->kind < POINT_KIND_COUNT &&
                              entry->origin < CODE_ORIGIN_COUNT && entry->path <= size &&
                              entry->stack <= size;
        const char *module = is_sound ? text + entry->path : "";
        vector_add_in(
            arena, &sightings,
            (Sighting){.event = is_sound ? (PauseEvent)entry->event : LOGGED_NOTHING,
                       .rule = {.module = span_of(path_base_name(module)),
                                .offset = entry->offset,
                                .kind = (PointKind)entry->kind,
                                .thread = entry->thread,
                                .first_pass = entry->pass,
                                .last_pass = entry->pass,
                                .is_stall = entry->event == LOGGED_STALL,
                                .length = entry->length},
                       .path = module,
                       .stack = is_sound ? text + entry->stack : "",
                       .origin = (CodeOrigin)entry->origin,
                       .is_alone = entry->is_alone != 0,
                       .follows_time = entry->follows_time != 0,
                       .pass_of_all = entry->pass_of_all,
                       .is_process = entry->is_process != 0,
                       .writes = entry->writes != 0,
                       .stack_top = entry->stack_top,
                       .touched = entry->touched,
                       .ended_at = entry->length > 0 && entry->ended_at < count ? entry->ended_at : count});
    }
    return sightings;
}

PauseRun pause_run(const PauseTrial *trial, Conditions conditions, LogDetail detail, Arena *arena)
{
    Runner *runner = trial->study->runner;
    /* That folder is emptied for each run, and is real in a sandbox. */
    const char *path = arena != NULL ? arena_printf(arena, "%s/pauses", runner->files.events) : NULL;
    if (arena != NULL)
        conditions_set(&conditions, VARIABLE_PAUSE_LOG, arena_printf(arena, "%c%s", detail, path));
    if (!conditions.fixes_seed)
        conditions.seed = random_next(&runner->random) >> 32;
    const Observation observation = runner_run(runner, &conditions);
    PauseRun run = {.outcome = observation.count.failures > 0 ? FAILED : observation.last,
                    .symptom = observation.symptom};
    run.has_sought_failure = run.outcome == FAILED &&
                             (trial->sought.result == NULL || symptoms_agree(&trial->sought, &run.symptom));
    if (arena != NULL)
        run.sightings = read_log(arena, path);
    Experiment *all = &trial->study->of[PAUSES_AT_EACH_PLACE];
    all->count.runs += observation.count.runs;
    all->count.failures += observation.count.failures;
    if (run.outcome == FAILED && all->symptom.result == NULL) {
        conditions_set(&conditions, VARIABLE_PAUSE_LOG, NULL);
        all->symptom = run.symptom;
        all->failing_conditions = conditions;
    }
    return run;
}

bool sighting_is_pause(const Sighting *sighting)
{
    return sighting->event == LOGGED_HOLD || sighting->event == LOGGED_STALL;
}

Nanoseconds longest_delay(Sightings sightings)
{
    Arena arena = {0};
    Table(Nanoseconds) of_thread = {0};
    Nanoseconds longest = 0;
    Nanoseconds in_a_row = 0;
    size_t row_ends_at = 0;
    VECTOR_EACH (sighting, &sightings) {
        const Nanoseconds length = sighting->rule.length < PAUSE_BOUND ? sighting->rule.length : PAUSE_BOUND;
        Nanoseconds *total = table_get(&of_thread, key_mix(0, sighting->rule.thread), &arena);
        *total += length;
        if (length > 0 && (size_t)(sighting - sightings.items) >= row_ends_at) {
            in_a_row += length;
            row_ends_at = sighting->ended_at;
        }
        longest = *total > longest ? *total : longest;
        longest = in_a_row > longest ? in_a_row : longest;
    }
    table_release(&of_thread);
    arena_release(&arena);
    return longest;
}

Key pause_rule_key(const PauseRule *rule)
{
    return key_mix(key_of_bytes(rule->module.start, span_length(rule->module)),
                   (uint64_t)rule->offset << 32 | (uint64_t)rule->thread << 8 | rule->kind);
}
