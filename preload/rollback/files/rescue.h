/*
 * Keeps bytes that an undo takes away, where it cannot be sure that they are the run's own. They go into a
 * folder `librepeat-kept-*` in TMPDIR, which stays, and a line names each copy.
 */
#ifndef REPEAT_ROLLBACK_FILES_RESCUE_H
#define REPEAT_ROLLBACK_FILES_RESCUE_H

#include "preload/base/text.h"

/* A hunt keeps only its first few copies, as it would otherwise fill the disk. */
void rescue_begin_unit(bool is_hunt);

/*
 * For shared memory and a mapped file, in which the kernel names no writer. False, with a reason, if no copy
 * could be kept.
 */
bool rescue_bytes(const char *name, const void *bytes, size_t length, Text *why_not);
bool rescue_file(const char *name, int descriptor, Text *why_not);

/*
 * A process can look a name up just before the undo takes it away, and open the file only after it has been
 * deleted. This takes over the descriptor of a deleted file, and rescue_late_writes() keeps it if it changes.
 */
void rescue_if_written(const char *name, int descriptor);
void rescue_late_writes(void);

#endif
