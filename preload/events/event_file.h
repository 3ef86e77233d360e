/* The event stream of docs/events.md. Every call does nothing while no file is open. */
#ifndef REPEAT_EVENTS_EVENT_FILE_H
#define REPEAT_EVENTS_EVENT_FILE_H

#include "preload/events/event.h"

/* Either folder may be NULL. False, after saying why, when the user's folder cannot be written. */
bool event_file_open(const RunEvent *run, const char *launcher_folder);
bool event_file_is_open(void);

void event_test_started(const TestEvent *event);
void event_issue(const TestEvent *event);
void event_test_ended(const TestEvent *event);
void event_attempts_folded(const UnitEvent *event, uint64_t count);
void event_attempts_skipped(const UnitEvent *event);
void event_verdict(const UnitEvent *event);
/* `signal` is 0 for an ordinary exit. */
void event_run_ended(int status, int signal);

void event_file_flush(void);

#endif
