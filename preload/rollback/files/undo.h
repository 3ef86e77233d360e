/* Carries out what a survey has found. */
#ifndef REPEAT_ROLLBACK_FILES_UNDO_H
#define REPEAT_ROLLBACK_FILES_UNDO_H

#include "preload/rollback/files/journal.h"

/* Does as much as it can. False, with the first failure in `why_not`, if that was not all. */
bool undo(Level level, Text *why_not);
/* Locks the folders again that the survey has unlocked. Comes last, also when nothing is undone. */
void undo_end(Level level);

#endif
