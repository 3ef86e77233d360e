/* The watcher's side of the board. */
#ifndef REPEAT_ROLLBACK_FILES_PERMITS_H
#define REPEAT_ROLLBACK_FILES_PERMITS_H

#include "preload/rollback/files/board.h"
#include "preload/rollback/files/journal.h"

/* NULL if there is no memory for it; every call then goes through the filter. */
Board *permits_make_board(void);
/* `path` is as the thread spelled it, and ends in `folder`. */
void permits_grant(pid_t thread, const char *path, Inode *folder);
void permits_withdraw(void);

/* If this event was announced, puts the name into the journals and returns it. */
Name *permits_claim(Inode *folder, const char *text, uint32_t event);
/*
 * Withdraws the permits and empties the board, before a journal is opened or undone. Fails the journals if
 * `catch_up` brings no event for a call that was made.
 */
void permits_settle(bool (*catch_up)(void));

#endif
