/* Lines that are said once in a run, however often the program comes to them. */
#ifndef REPEAT_SUPERVISOR_RECORD_NOTES_H
#define REPEAT_SUPERVISOR_RECORD_NOTES_H

#include "preload/base/key.h"

void run_say_once(const char *line);
void run_warn_once(const char *warning);
/* A warning for the end of the run. A later one under the same key replaces it; NULL withdraws it for good.
 */
void run_leave_note(Key key, const char *warning, int status);
/* The status that a warning which still holds asks for in place of 0, or 0. */
int notes_status(void);

/* Gives those warnings. */
void notes_print(void);

#endif
