/* A test can write anywhere, also into the journal, whose lists the supervisor is about to follow. */
#ifndef REPEAT_ROLLBACK_FILES_INTEGRITY_H
#define REPEAT_ROLLBACK_FILES_INTEGRITY_H

#include "preload/rollback/files/journal.h"

/*
 * Afterwards the level's lists end, their references lead to records, and every name is in a folder. If that
 * was not so, they are empty, and nothing can be undone for the rest of the run. Needs the store's lock.
 */
void integrity_check(Level level);

#endif
