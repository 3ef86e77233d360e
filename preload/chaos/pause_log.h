/* Writes the PauseLog that VARIABLE_PAUSE_LOG asks for. Once it is open, that is safe in a signal handler. */
#ifndef REPEAT_CHAOS_PAUSE_LOG_H
#define REPEAT_CHAOS_PAUSE_LOG_H

#include "preload/chaos/breakpoints.h"

/* Empties it for an attempt. */
void pause_log_begin(void);
bool pause_log_has_detail(LogDetail detail);
/* `entry` gives the thread and the pass. NULL when there is no log, or no room. */
LogEntry *pause_log_add(PauseEvent event, const Point *point, LogEntry entry);
/* For a pause. `entry` may be NULL. */
void pause_log_end(LogEntry *entry, Nanoseconds length);

#endif
