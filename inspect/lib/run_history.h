/*
 * The last runs of repeat-run in each project folder, for the commands that are given no event files.
 *
 * $XDG_STATE_HOME/librepeat has a folder for each project folder, and that has one event file for each run.
 * A file appears whole and never changes, so only dropping one needs a lock.
 */
#ifndef REPEAT_LIB_RUN_HISTORY_H
#define REPEAT_LIB_RUN_HISTORY_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

/* Keeps the run whose files are in `events`, and drops the oldest. Does nothing where it cannot. */
void run_history_add(Arena *arena, const char *events);

typedef struct RunHistory {
    const char *folder; /* of the event files */
    int lock;           /* while this is open, no run is dropped */
} RunHistory;

/* That of the current folder. False, with the cause in `error`, when there is none. */
bool run_history_open(RunHistory *history, Arena *arena, Text *error);
/* Also for a zeroed one. */
void run_history_close(RunHistory *history);

#endif
