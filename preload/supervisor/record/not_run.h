/* Tests that the program has and does not run, so that reports can list them. */
#ifndef REPEAT_SUPERVISOR_RECORD_NOT_RUN_H
#define REPEAT_SUPERVISOR_RECORD_NOT_RUN_H

#include "preload/base/table.h"

typedef struct Expected Expected;

typedef struct NotRun {
    Table(Expected) tests;
    Expected *first;
    Expected *last;
} NotRun;

/* Each is told once, however often the program is started. */
void not_run_quarantine(NotRun *not_run, Key test, const char *id, const char *reason);
void not_run_expect(NotRun *not_run, Key test, const char *id);
/* The test has run after all. */
void not_run_strike(NotRun *not_run, Key test);
/* At the end of the run. */
void not_run_report(const NotRun *not_run);

#endif
