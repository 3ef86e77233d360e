/*
 * Keeps the times of files in step with the shifted clock. A time that the kernel stamped is shown with the
 * shift that applied then. A time that the program set is stored and shown as it was given.
 */
#ifndef REPEAT_CHAOS_FILE_TIMES_H
#define REPEAT_CHAOS_FILE_TIMES_H

#include <stdbool.h>

/* Once. False when some call could not be hooked. */
bool file_times_hook(void);

#endif
