/* The event stream of docs/reference.md. Every call does nothing while no file is open. */
#ifndef REPEAT_EVENTS_EVENT_FILE_H
#define REPEAT_EVENTS_EVENT_FILE_H

#include "preload/contract/drivers.h"
#include "preload/events/event.h"

/* Either folder may be NULL. False, after saying why, when the user's folder cannot be written. */
bool event_file_open(const RunEvent *run, const char *launcher_folder);
bool event_file_is_open(void);
/* Whether repeat-run will sum this program up. */
bool event_file_reaches_launcher(void);
/* Removes the files and writes nothing more. */
void event_file_discard(void);

void event_test_started(const TestEvent *event);
void event_issue(const TestEvent *event);
void event_test_ended(const TestEvent *event);
void event_test_not_run(const char *test, const char *why);
/* Before the events of its one run. */
void event_test_muted(const char *test, const char *reason);
void event_test_quarantined(const char *test, const char *reason);
void event_attempt_varied(const char *unit, uint64_t attempt, const char *varied);
void event_files_left(const char *unit, uint64_t attempt, const Leftovers *leftovers);
/* A general one is about the settings, and so the same for every program of a run. */
void event_warning(const char *message, bool is_general);
void event_attempts_folded(const UnitEvent *event, uint64_t count);
void event_attempts_skipped(const UnitEvent *event);
void event_verdict(const UnitEvent *event);
/* `signal` is 0 for an ordinary exit. */
/* The run may be about to be ended from outside. `driver` is the one whose limit is near, or NULL. */
void event_still_running(const TestEvent *event, const DriverTerms *driver);
void event_whole_runs(const WholeRunsEvent *event);
/* The driver will fail the program for this `line` of its output, whatever the status. */
void event_output_rejected(const char *message, const char *line);
void event_run_ended(int status, int signal, bool is_expected, bool was_interrupted);

/*
 * For a test program that runs unchanged, and so has no event file: writes a file of one line in `folder`, so
 * that the summary names the program. Does nothing when `folder` is NULL.
 */
void event_program_not_covered(const char *folder, const char *program, const char *why);

void event_file_flush(void);

#endif
