/* Tests that the program has and does not run, so that reports can list them. */
#ifndef REPEAT_SUPERVISOR_RECORD_NOT_RUN_H
#define REPEAT_SUPERVISOR_RECORD_NOT_RUN_H

#include "preload/base/key.h"

/* Each is told once, however often the program is started. */
void not_run_quarantine(Key test, const char *id, const char *reason);
void not_run_expect(Key test, const char *id);
/* The test has run after all. */
void not_run_strike(Key test);
/* At the end of the run. */
void not_run_report(void);

#endif
