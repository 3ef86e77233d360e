/* Descriptors and folders, without stdio and without the heap. */
#ifndef REPEAT_BASE_FILES_H
#define REPEAT_BASE_FILES_H

#include "preload/base/key.h"
#include "preload/base/text.h"

#include <stdbool.h>
#include <sys/types.h>

/* Which file a descriptor leads to. All zero for a closed one. */
typedef struct FileIdentity {
    dev_t device;
    ino_t inode;
} FileIdentity;

FileIdentity file_identity(int descriptor);
bool file_identity_equal(FileIdentity first, FileIdentity second);
Key file_identity_key(FileIdentity identity);

/* A close-on-exec duplicate, numbered where programs are unlikely to look; -1 when too few are free. */
int descriptor_copy_aside(int descriptor);
/* The same, closing the original. -1 stays -1. */
int descriptor_move_aside(int descriptor);
/* False when /proc is that of another PID namespace, where our IDs name other processes. Safe in a handler.
 */
bool proc_has_our_numbers(void);

enum { DESCRIPTOR_PATH_SIZE = 48 };

/* Where /proc shows a descriptor of a process; 0 is this process. False if it does not show that process. */
bool descriptor_path(pid_t process, int descriptor, char path[DESCRIPTOR_PATH_SIZE]);
/* Opens it anew. */
int descriptor_open_from(pid_t process, int descriptor, int flags);

/* False, with errno set, when not everything could be written. */
bool write_all(int descriptor, const void *bytes, size_t length);
/* The same, but a closed pipe or the limit on file size raises no signal. */
bool write_unnoticed(int descriptor, const void *bytes, size_t length);
/* From now on a write fails where it would wait. Safe in a signal handler. */
void writes_stop_waiting(void);
/* Adds up to `length` bytes from `offset` on. */
void text_add_file_part(Text *text, int descriptor, off_t offset, size_t length);
/* Adds a whole file, which may be one of /proc. False when it cannot be opened. */
bool text_add_file(Text *text, const char *path);
/* Reads the start of a file into `buffer` as a string. Safe in a signal handler. */
bool read_small_file(const char *path, char *buffer, size_t size);

/* Visits every entry but `.` and `..`; `folder` is open on the folder. False when it cannot be read. */
bool folder_each(int parent, const char *path, void (*visit)(void *context, int folder, const char *name),
                 void *context);
/* Closes the descriptor unless it is negative, keeps errno, and gives `result`. */
bool close_with(int descriptor, bool result);
/* Creates missing parents too. False, with errno set, on failure. */
bool folder_create(const char *path);
/* For a folder in a public place. One that is there will do only if it is as private as ours would be. */
bool folder_create_private(const char *path);
/* Follows no link. */
void folder_remove(const char *path);

#endif
