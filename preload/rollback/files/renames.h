/* The steps of an undo that can be taken back. They keep the journal's names up to date. */
#ifndef REPEAT_ROLLBACK_FILES_RENAMES_H
#define REPEAT_ROLLBACK_FILES_RENAMES_H

#include "preload/rollback/files/journal.h"

/* A free name beside this one, to set a file aside under. */
Name *name_aside(const Name *name);

/* Each is false, with errno set and nothing changed, on failure: ESTALE if a name has another file than is
 * known. */

/* Onto a free name. */
bool rename_move(Name *from, Name *to);
bool rename_exchange(Name *aside, Name *name);

/* Takes back all steps since renames_commit(), as far as other processes have left the names alone. */
void renames_reverse(void);
void renames_commit(void);

#endif
