/* Puts into the journals what a call is about to change. */
#ifndef REPEAT_ROLLBACK_FILES_RECORDING_H
#define REPEAT_ROLLBACK_FILES_RECORDING_H

#include "preload/rollback/files/resolve.h"

typedef struct Caller {
    pid_t thread;
    bool is_elder;
} Caller;

void record_open(Caller caller, const Target *target, int flags);
void record_make(Caller caller, const Target *target);
void record_link(Caller caller, const Target *source, const Target *target);
void record_remove(Caller caller, const Target *target);
void record_rename(Caller caller, const Target *source, const Target *target, unsigned flags);
void record_resize(Caller caller, const Target *target);
void record_attributes(Caller caller, const Target *target);

/* The files that `program` can change without a further call, because it has them open or mapped. */
void record_held_files(pid_t program);

#endif
