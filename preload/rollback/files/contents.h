/*
 * The old contents and attributes of files. Contents are saved block by block, just before each is changed.
 *
 * File times are too coarse to show every write, so each file also has a digest of what it should hold now.
 * It is a sum over the bytes, which lets a write update it without reading the rest of the file.
 */
#ifndef REPEAT_ROLLBACK_FILES_CONTENTS_H
#define REPEAT_ROLLBACK_FILES_CONTENTS_H

#include "preload/rollback/files/journal.h"

#define END_OF_FILE INT64_MAX

/* Closing a file ends the process's record locks on it. After this call, files are read by other means. */
void contents_note_record_locks(void);

/*
 * For the levels that are recording, at which the file must be listed: saves what is not yet saved between
 * the two offsets. `descriptor` is the program's own, or -1. Returns the digest of what is there now.
 */
uint64_t contents_save(File *file, int descriptor, off_t from, off_t to);
/* Saves the extended attributes. */
void contents_save_attributes(File *file, int descriptor);
/* Saves all that it takes to make the file again. */
void contents_save_whole(File *file);

uint64_t digest_of(const void *bytes, size_t length, off_t offset);
/* Whether a write of this size is still worth a digest. After false, the file has none. */
bool contents_keep_digest(File *file, size_t length);
/* The digest of what the saved blocks and the tail hold in the open file. False if it cannot be read. */
bool contents_read_digest(const Saved *saved, int descriptor, uint64_t *digest);
/* Whether the open file holds its old contents. */
bool contents_are_old(const Saved *saved, int descriptor);

/* Each is false, with errno set, on failure. This one turns the file's present contents into the old ones. */
bool contents_restore(const Saved *saved, int descriptor);
/* Keeps holes. */
bool contents_copy(int from, int to, off_t size);
bool contents_restore_attributes(const Saved *saved, const char *path);

/* Any bytes, as a list of blocks. False past the limit. */
bool blocks_save(Level level, Ref *blocks, const void *bytes, size_t length);
void blocks_read(Ref blocks, void *bytes, size_t length);
void blocks_release(Level level, Ref blocks);

#endif
