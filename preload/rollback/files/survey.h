/* Compares a journal with the file system, and works out what must be undone and what must stay. */
#ifndef REPEAT_ROLLBACK_FILES_SURVEY_H
#define REPEAT_ROLLBACK_FILES_SURVEY_H

#include "preload/rollback/files/journal.h"
#include "preload/rollback/files/users.h"

/*
 * Fills in the second half of each Binding and Saved, and warns of what others have changed. It changes only
 * the modes of locked folders, see `mode_to_give_back`. False, with `why_not`, if something cannot be undone.
 */
bool survey(Level level, Users *users, Text *why_not);

/* Whether the name leads to something else than at the savepoint. */
bool binding_has_moved(const Binding *binding);
/* Whether the name, or the file that has it, is to be put back. */
bool binding_needs_undo(const Binding *binding);
/* An O_PATH descriptor on what has the name, or -1 if that is no longer what the survey found. */
int binding_open(const Binding *binding);
/* The same for the file, wherever it is now; -1 if it has no name left. */
int saved_open(const Saved *saved);

#endif
