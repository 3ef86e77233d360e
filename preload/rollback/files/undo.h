/*
 * Brings back what a survey has found, all of it or nothing.
 *
 * First come only renames, each checked as it is made. What is in the way is set aside, under a name that
 * starts with `.librepeat-` in its own folder, and a file with new contents gives its name to a copy with the
 * old ones. Other processes cannot find what has been set aside, so it is checked once more. If anything is
 * not as the run left it, the renames are taken back. Only then is anything overwritten or deleted.
 *
 * So a kill at any moment leaves each name with a whole file, and what was set aside beside it.
 */
#ifndef REPEAT_ROLLBACK_FILES_UNDO_H
#define REPEAT_ROLLBACK_FILES_UNDO_H

#include "preload/rollback/files/survey.h"

/* After false, with the survey's `why_not`, the journal no longer matches the files. */
bool undo(Survey *survey);

/* The record of the file that replaces a deleted one in this unit, or NULL. */
const File *undo_successor(ino_t deleted);

#endif
