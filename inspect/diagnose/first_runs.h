/* The runs that come before the experiments. */
#ifndef REPEAT_DIAGNOSE_FIRST_RUNS_H
#define REPEAT_DIAGNOSE_FIRST_RUNS_H

#include "inspect/diagnose/study.h"

/* Finds the test, traces it and runs it alone. True when that is enough to name the cause. */
bool first_runs_make(Study *study);
/* Runs the whole program for at most so long, to learn its other tests. True in the same case. */
bool first_runs_survey(Study *study, Nanoseconds longest);
/* Whether runs in later seconds have this outcome too. All within one second agree when a test seeds from
 * time(). */
bool outcome_holds_seconds_later(const Study *study, Outcome outcome);

#endif
