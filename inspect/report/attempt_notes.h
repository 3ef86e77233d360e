/* Ties what is said of a failed attempt as a whole, after its tests have ended, to the failures kept of it.
 */
#ifndef REPEAT_REPORT_ATTEMPT_NOTES_H
#define REPEAT_REPORT_ATTEMPT_NOTES_H

#include "inspect/report/report.h"

enum { MOST_RECENT_FAILURES = 1024 };

/* The failures of one program's run that were kept last. A zeroed one is empty and ready. */
typedef struct RecentFailures {
    struct {
        Failure *failure;
        const Entry *unit;
        uint64_t iteration;
    } ring[MOST_RECENT_FAILURES];
    size_t count;
} RecentFailures;

/* Does nothing when `failure` is NULL. */
void recent_failures_add(RecentFailures *recent, Failure *failure, const Entry *unit, uint64_t iteration);
/* Takes an attemptVaried or a filesLeft of `unit`. */
void attempt_notes_add(Report *report, RecentFailures *recent, const Entry *unit, const Event *event);

#endif
