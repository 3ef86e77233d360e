/* Points stdout and stderr at the supervisor's sinks for the length of an attempt. */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_REDIRECT_H
#define REPEAT_ROLLBACK_SNAPSHOT_REDIRECT_H

#include "preload/ipc/assignment.h"

/* Notes the present streams. Comes before a snapshot, so that its copies can find them too. */
void redirect_save(StreamSet wanted);
/* Whether redirect_apply() sets this descriptor afresh for each attempt. */
bool redirect_controls(int descriptor);
void redirect_apply(const Sink *sinks);
/* Empties the sinks of a quiet attempt. False when a test has moved its streams elsewhere. */
bool redirect_empty_sinks(void);
/* Gives back the streams that the program has not moved elsewhere meanwhile. */
void redirect_end(void);

/* Leaves nothing in stdio's buffers for a copy to write again, or for a killed process to lose. */
void flush_streams(void);

#endif
