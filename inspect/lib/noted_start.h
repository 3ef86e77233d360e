/* How a command started one of its programs, so that the program can be started again without it. */
#ifndef REPEAT_LIB_NOTED_START_H
#define REPEAT_LIB_NOTED_START_H

#include "preload/contract/invocation.h"
#include "preload/contract/run_notes.h"

typedef struct NotedStart {
    const char *name;
    const char *path;      /* absolute */
    Invocation invocation; /* still with our own variables */
} NotedStart;

/* From a NOTE_INVOCATION or NOTE_TEST_COMMAND. False when the note is not whole, or its program is gone. */
bool noted_start_read(Arena *arena, RunNote note, NotedStart *start);

/* With the other preloads, and only those variables that the command has set for it, apart from its drivers'
 * own. */
Invocation invocation_beyond_ours(Arena *arena, const Invocation *invocation);

#endif
