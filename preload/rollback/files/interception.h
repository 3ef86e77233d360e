/*
 * Hooks the functions of libc through which files are changed or looked at. They are patched in place, so
 * that fopen(), mkstemp(), posix_spawn() and the like are caught when they call them.
 */
#ifndef REPEAT_ROLLBACK_FILES_INTERCEPTION_H
#define REPEAT_ROLLBACK_FILES_INTERCEPTION_H

#include <stdbool.h>

/* Hooks them, unless that has been done. They only pass calls on until interception_start(). */
void interception_place_hooks(void);
/* Records what this process and its copies do from now on. False if some calls would be missed. */
bool interception_start(void);
void interception_stop(void);

#endif
