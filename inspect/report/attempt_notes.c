#include "inspect/report/attempt_notes.h"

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

static void read_notes(Report *report, AttemptNotes *notes, const Event *event)
{
    if (event->kind == EVENT_ATTEMPT_VARIED) {
        notes->varied = report_string(report, event->note.varied);
        return;
    }
    notes->left_count = event->note.paths.count;
    notes->paths_kept = notes->left_count < MOST_PATHS_KEPT ? notes->left_count : MOST_PATHS_KEPT;
    notes->paths = arena_alloc(&report->arena, notes->paths_kept, sizeof(const char *));
    for (size_t i = 0; i < notes->paths_kept; i++)
        notes->paths[i] = report_string(report, event->note.paths.items[i]);
    notes->kept_in = report_string(report, event->note.kept_in);
}

void attempt_notes_add(Report *report, RecentFailures *recent, const Entry *unit, const Event *event)
{
    AttemptNotes *notes = NULL;
    for (size_t i = 0; i < recent->count && i < MOST_RECENT_FAILURES; i++) {
        Failure *failure = recent->ring[i].failure;
        if (recent->ring[i].unit != unit || recent->ring[i].iteration != event->iteration)
            continue;
        if (notes == NULL) {
            notes = arena_alloc(&report->arena, 1, sizeof *notes);
            *notes = *failure_notes(failure);
            read_notes(report, notes, event);
        }
        failure->notes = notes;
    }
}
