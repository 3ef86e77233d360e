/* The steps that the recording of every call shares. All but the first need the store's lock. */
#ifndef REPEAT_ROLLBACK_FILES_RECORDING_H
#define REPEAT_ROLLBACK_FILES_RECORDING_H

#include "preload/rollback/files/call.h"
#include "preload/rollback/files/lookup.h"

enum { ANY_SIZE = -1 };

/* What a call has done to a file. */
typedef enum Effect {
    OPENS = 1,
    APPENDS = 2,
    CHANGES = 4,
    WRITES = 8,
    MAPS = 16,
    SPOILS_DIGEST = 32,
} Effect;

/* Takes the lock. After false the call is passed on unrecorded, and the journal has failed. */
bool recording_begin(const Call *call);
/* Gives the lock back, and returns `result`. */
long recording_end(long result);
/* Makes a call for which there is nothing to record, or which should fail, and ends the recording. */
long recording_pass_unfound(Call *call, Finding finding);
/* The same for one that may wait for the program to give up a lease. The journal fails. */
long recording_pass_leased(Call *call);
/* For a call that has changed a file which could not be found. */
void recording_fail(const Call *call);

/* Finds and lists the file that a call names. `*descriptor` is -1 if it does so by a path. */
Finding recording_find_file(const Call *call, int flags, int *descriptor, Target *target);
/* Before a call that may change the file. */
void recording_list(File *file, const struct stat *status);

/* The rest is for a call that has succeeded. */

void recording_mark(File *file, unsigned effects);
void recording_add_to_digest(File *file, uint64_t difference);
void recording_note_emptied(File *file);
void recording_note_foreign(File *file);
/* Each takes the file's new status as known. What the call does not explain is another process's work. */
void recording_settle(File *file, const struct stat *after, off_t size);
void recording_settle_descriptor(File *file, int descriptor, off_t size);
void recording_settle_target(const Target *target, int descriptor, off_t size);

#endif
