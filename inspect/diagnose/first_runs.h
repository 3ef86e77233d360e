/* The runs that come before the experiments. */
#ifndef REPEAT_DIAGNOSE_FIRST_RUNS_H
#define REPEAT_DIAGNOSE_FIRST_RUNS_H

#include "inspect/diagnose/study.h"

/* Finds the test, and runs it alone and in the whole program. True when that has ended the diagnosis. */
bool first_runs_make(Study *study);
/* Whether runs in later seconds have this outcome too. All within one second agree when a test seeds from
 * time(). */
bool outcome_holds_seconds_later(const Study *study, Outcome outcome);

#endif
