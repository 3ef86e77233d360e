#include "inspect/report/attempt_notes.h"

#include "inspect/lib/event_reader.h"

enum { MOST_PATHS_KEPT = 50 };

void recent_failures_add(RecentFailures *recent, Failure *failure, const Entry *unit, uint64_t iteration)
{
    if (failure == NULL)
        return;
    const size_t at = recent->count++ % MOST_RECENT_FAILURES;
    recent->ring[at].failure = failure;
    recent->ring[at].unit = unit;
    recent->ring[at].iteration = iteration;
}

static void read_notes(Report *report, AttemptNotes *notes, const json_t *event)
{
    const json_t *paths = json_object_get(event, "paths");
    if (paths == NULL) {
        notes->varied = report_string(report, event_string(event, "varied", ""));
        return;
    }
    notes->left_count = json_array_size(paths);
    notes->paths_kept = notes->left_count < MOST_PATHS_KEPT ? notes->left_count : MOST_PATHS_KEPT;
    notes->paths = arena_alloc(&report->arena, notes->paths_kept, sizeof(const char *));
    for (size_t i = 0; i < notes->paths_kept; i++) {
        const char *path = json_string_value(json_array_get(paths, i));
        notes->paths[i] = report_string(report, path != NULL ? path : "");
    }
    notes->kept_in = report_string(report, event_string(event, "keptIn", ""));
}

void attempt_notes_add(Report *report, RecentFailures *recent, const Entry *unit, const json_t *event)
{
    const uint64_t iteration = event_count(event, "iteration", 0);
    AttemptNotes *notes = NULL;
    for (size_t i = 0; i < recent->count && i < MOST_RECENT_FAILURES; i++) {
        Failure *failure = recent->ring[i].failure;
        if (recent->ring[i].unit != unit || recent->ring[i].iteration != iteration)
            continue;
        if (notes == NULL) {
            notes = arena_alloc(&report->arena, 1, sizeof *notes);
            *notes = *failure_notes(failure);
            read_notes(report, notes, event);
        }
        failure->notes = notes;
    }
}
