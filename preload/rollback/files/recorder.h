/*
 * Records the calls that change files. Each is made with the store locked: the old state is saved before it,
 * and the new state is noted after it, if it has succeeded. A call that can block is made without the lock.
 */
#ifndef REPEAT_ROLLBACK_FILES_RECORDER_H
#define REPEAT_ROLLBACK_FILES_RECORDER_H

#include "preload/linux/handles.h"
#include "preload/rollback/files/call.h"

/* Makes the call, and gives its result. */
long recorder_record(Call *call);
/* For any call, whether or not it is recorded. */
void recorder_note_locks(const Call *call);
/* Notes the files that this process can write without opening them. It needs the store's lock. */
void recorder_note_handles(const Handles *handles);

#endif
