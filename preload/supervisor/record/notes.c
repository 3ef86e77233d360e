#include "preload/supervisor/record/notes.h"

#include "preload/base/table.h"
#include "preload/events/console.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/unhooked/coverage.h"

#include <string.h>

typedef struct Note {
    const char *warning;
    int status; /* unless 0, what the run ends with in place of 0 */
    bool is_known;
    bool is_withdrawn;
    struct Note *next;
} Note;

static Table(Note) notes;
static Note *first_note;
static Note **end_of_notes = &first_note;

static bool is_new(const char *line)
{
    static Table(bool) said;
    bool *was_said = table_get(&said, key_of(line), &session.arena);
    const bool is_first = !*was_said;
    *was_said = true;
    return is_first;
}

void run_say_once(const char *line)
{
    if (is_new(line))
        console_say(TONE_PLAIN, "%s", line);
}

void run_warn_once(const char *warning)
{
    if (is_new(warning))
        notice_warning("%s", warning);
}

void run_leave_note(Key key, const char *warning, int status)
{
    Note *note = table_get(&notes, key, &session.arena);
    if (!note->is_known) {
        *end_of_notes = note;
        end_of_notes = &note->next;
    }
    note->is_known = true;
    note->status = status;
    note->is_withdrawn |= warning == NULL;
    if (!note->is_withdrawn && (note->warning == NULL || strcmp(note->warning, warning) != 0))
        note->warning = arena_string(&session.arena, warning);
}

int notes_status(void)
{
    /* Among other programs, one of them may have the tests that were asked for. */
    if (!coverage_program_is_alone())
        return 0;
    int status = 0;
    for (const Note *note = first_note; note != NULL && status == 0; note = note->next)
        status = note->is_withdrawn ? 0 : note->status;
    return status;
}

void notes_print(void)
{
    for (const Note *note = first_note; note != NULL; note = note->next) {
        if (!note->is_withdrawn)
            console_warning("%s", note->warning);
    }
}
