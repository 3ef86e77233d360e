/*
 * Keeps bytes that an undo takes away, where it cannot be sure that they are the run's own. They go into a
 * folder `librepeat-kept-*` in TMPDIR, which stays, and a warning names each copy.
 */
#ifndef REPEAT_ROLLBACK_FILES_RESCUE_H
#define REPEAT_ROLLBACK_FILES_RESCUE_H

#include <stddef.h>

/* For shared memory and a mapped file, in which the kernel names no writer. */
void rescue_bytes(const char *name, const void *bytes, size_t length);
void rescue_file(const char *name, int descriptor);

/*
 * A process can look a name up just before the undo takes it away, and open the file only after it has been
 * deleted. This takes over the descriptor of a deleted file, and rescue_late_writes() keeps it if it changes.
 */
void rescue_if_written(const char *name, int descriptor);
void rescue_late_writes(void);

#endif
