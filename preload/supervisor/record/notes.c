#include "preload/supervisor/record/notes.h"

#include "preload/events/console.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/unhooked/coverage.h"

#include <string.h>

struct Note {
    const char *warning;
    int status; /* unless 0, what the run ends with in place of 0 */
    bool is_known;
    bool is_withdrawn;
    struct Note *next;
};

static bool is_new(Notes *notes, const char *line)
{
    bool *was_said = table_get(&notes->said, key_of(line), &session.arena);
    const bool is_first = !*was_said;
    *was_said = true;
    return is_first;
}

void notes_say_once(Notes *notes, const char *line)
{
    if (is_new(notes, line))
        console_say(TONE_PLAIN, "%s", line);
}

void notes_warn_once(Notes *notes, const char *warning)
{
    if (is_new(notes, warning))
        notice_warning("%s", warning);
}

void notes_leave(Notes *notes, Key key, const char *warning, int status)
{
    Note *note = table_get(&notes->table, key, &session.arena);
    if (!note->is_known) {
        *(notes->last == NULL ? &notes->first : &notes->last->next) = note;
        notes->last = note;
    }
    note->is_known = true;
    note->status = status;
    note->is_withdrawn |= warning == NULL;
    if (!note->is_withdrawn && (note->warning == NULL || strcmp(note->warning, warning) != 0))
        note->warning = arena_string(&session.arena, warning);
}

int notes_status(const Notes *notes)
{
    /* Among other programs, one of them may have the tests that were asked for. */
    if (!coverage_program_is_alone())
        return 0;
    int status = 0;
    for (const Note *note = notes->first; note != NULL && status == 0; note = note->next)
        status = note->is_withdrawn ? 0 : note->status;
    return status;
}

void notes_print(const Notes *notes)
{
    for (const Note *note = notes->first; note != NULL; note = note->next) {
        if (!note->is_withdrawn)
            console_warning("%s", note->warning);
    }
}
