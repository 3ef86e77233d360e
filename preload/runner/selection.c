#include "preload/runner/selection.h"

#include "preload/base/status.h"
#include "preload/contract/patterns/nearest_test.h"
#include "preload/contract/run_notes.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

#include <stdio.h>

static bool has_selected;
static bool has_left_out;
static size_t least_distance;

/* The supervisor prints the last warning when the program ends, unless NULL has withdrawn it. */
static void leave_warning(const char *warning)
{
    client_post((Message){.kind = MESSAGE_NOTE, .note = {key_of("only"), STATUS_BAD_INPUT, warning}});
}

static void note_nearer(const Subject *test, size_t distance)
{
    Text warning = {0};
    text_add(&warning, "REPEAT_ONLY matches no test of this program, so none ran");
    if (distance != SIZE_MAX) {
        char digits[24];
        snprintf(digits, sizeof digits, "%zu", distance);
        run_note_write(session.launcher_folder, RUN_NOTE(NOTE_ONLY_NEAREST, digits, test->id, test->program));
        text_printf(&warning, "; the nearest is %s", test->id);
    }
    leave_warning(text_string(&warning));
    text_release(&warning);
}

void selection_note(const PatternList *only, const Subject *test, bool is_selected)
{
    if (has_selected)
        return;
    if (is_selected) {
        has_selected = true;
        run_note_write(session.launcher_folder, (RunNote){.kind = NOTE_ONLY_MATCHED});
        leave_warning(NULL);
        return;
    }
    const size_t distance = pattern_list_distance(only, test);
    if (!has_left_out || distance < least_distance) {
        has_left_out = true;
        least_distance = distance;
        note_nearer(test, distance);
    }
}
