/* Denies changes to files. Unlike a namespace, this is allowed in Docker and on Ubuntu as they come. */
#ifndef REPEAT_LIB_SANDBOX_READ_ONLY_H
#define REPEAT_LIB_SANDBOX_READ_ONLY_H

#include "preload/contract/invocation.h"

bool read_only_is_possible(void);
/*
 * From now on, only what is in or under `writable` can be written, made or removed, by this process and by
 * all that it starts. Modes, owners, times and extended attributes cannot be changed anywhere.
 */
bool read_only_enter(Words writable, Text *error);

#endif
