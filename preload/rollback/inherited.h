/* The descriptors that the program was started with, which its supervisor holds open too. */
#ifndef REPEAT_ROLLBACK_INHERITED_H
#define REPEAT_ROLLBACK_INHERITED_H

#include "preload/base/files.h"
#include "preload/base/vector.h"

typedef struct Inherited {
    int descriptor;
    FileIdentity identity;
    int access;   /* as in O_ACCMODE */
    off_t offset; /* -1 unless it is a file or folder that can be read */
    bool is_pipe; /* a pipe or socket apart from the standard streams: its other end would notice a close */
} Inherited;

typedef Vector(Inherited) InheritedList;

/* What holds for a file under any of its numbers. */
typedef struct InheritedFile {
    bool is_pipe;
    bool has_writer;
} InheritedFile;

/* Visits every open descriptor of this process, in the order of their numbers. `visit` must leave no new one
 * open. */
void descriptors_each(void (*visit)(void *context, int descriptor), void *context);
/* Makes `descriptor` lead where `replacement` does, and closes that. -1 changes nothing. */
void descriptor_replace(int descriptor, int replacement);
/* Gives a file an offset that no other process shares. */
void descriptor_open_anew(int descriptor);

/* Takes the open descriptors up to `highest` as the inherited ones. */
void inherited_record(int highest);
InheritedList *inherited_list(void);
/* False only if that process is known to have closed it, under every number. */
bool inherited_may_be_open_in(const Inherited *entry, pid_t process);
/* All zero if the program did not get this descriptor. */
FileIdentity inherited_identity(int descriptor);
/* NULL unless the program got this file. */
const InheritedFile *inherited_file(FileIdentity identity);
/* Whether stdout or stderr led to this file. */
bool inherited_is_output(FileIdentity identity);
/* For a new start of the program: moves files that can be read back to where they were. */
void inherited_rewind(bool others_are_reading);

#endif
