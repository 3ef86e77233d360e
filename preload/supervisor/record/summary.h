/* The last lines of a run: settings that did nothing, what was flaky or failed, and the command to run next.
 */
#ifndef REPEAT_SUPERVISOR_RECORD_SUMMARY_H
#define REPEAT_SUPERVISOR_RECORD_SUMMARY_H

#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/results.h"

/* Failures that the program or its driver expects are not listed. */
void run_report_summary(const Results *results, bool failures_are_expected);
/* A hunt that has repeated nothing is not green. Call before notes_status(). */
void run_note_empty_hunt(const Results *results, Notes *notes);
/* For a program that fails by its own choice, which a retry may have changed. */
void run_note_bad_status(const Results *results, Notes *notes, int status);

#endif
