/* The program's side of the board. */
#ifndef REPEAT_ROLLBACK_FILES_SHORTCUT_H
#define REPEAT_ROLLBACK_FILES_SHORTCUT_H

#include "preload/rollback/files/board.h"

/* Hooks libc's open() and unlink(), on which fopen(), mkstemp() and remove() rest. */
void shortcut_install(Board *shared);

#endif
