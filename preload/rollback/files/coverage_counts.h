/*
 * Takes a discarded attempt's counts out of gcov's data files again.
 *
 * Each process adds its counts to those files when it exits, as a forked test does before its attempt has a
 * verdict. Other test programs add to the same files meanwhile, so their old contents cannot be put back.
 * Instead the journal keeps how much the run has added to each counter, and an undo subtracts that.
 */
#ifndef REPEAT_ROLLBACK_FILES_COVERAGE_COUNTS_H
#define REPEAT_ROLLBACK_FILES_COVERAGE_COUNTS_H

#include "preload/rollback/files/journal.h"

/* Call without the store's lock, when a file has been opened for reading and writing. */
void coverage_counts_note_open(const char *path, int descriptor);
/* Needs the lock. */
void coverage_counts_undo(Level level);

#endif
