/*
 * A socket file or a FIFO that is made again has no link to the server or the reader of the old one. So
 * before one is deleted it gets another name, in the run's temporary folder.
 */
#ifndef REPEAT_ROLLBACK_FILES_STASH_H
#define REPEAT_ROLLBACK_FILES_STASH_H

#include <stdbool.h>

/* False when it cannot be done, as from another file system. */
bool stash_add(int file);
void stash_empty(void);

#endif
