/* Lines that are said once in a run, however often the program comes to them. */
#ifndef REPEAT_SUPERVISOR_RECORD_NOTES_H
#define REPEAT_SUPERVISOR_RECORD_NOTES_H

#include "preload/base/table.h"

typedef struct Note Note;

typedef struct Notes {
    Table(bool) said;
    Table(Note) table;
    Note *first;
    Note *last;
} Notes;

void notes_say_once(Notes *notes, const char *line);
void notes_warn_once(Notes *notes, const char *warning);
/* A warning for the end of the run. A later one under the same key replaces it; NULL withdraws it for good.
 */
void notes_leave(Notes *notes, Key key, const char *warning, int status);
/* The status that a warning which still holds asks for in place of 0, or 0. */
int notes_status(const Notes *notes);

/* Gives those warnings. */
void notes_print(const Notes *notes);

#endif
