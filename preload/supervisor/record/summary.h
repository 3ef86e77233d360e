/* The last lines of a run: settings that did nothing, what was flaky or failed, and the command to run next.
 */
#ifndef REPEAT_SUPERVISOR_RECORD_SUMMARY_H
#define REPEAT_SUPERVISOR_RECORD_SUMMARY_H

#include <stdbool.h>

/* Failures that the program or its driver expects are not listed. */
void run_report_summary(bool failures_are_expected);
/* A hunt that has repeated nothing is not green. Call before notes_status(). */
void run_note_empty_hunt(void);

#endif
