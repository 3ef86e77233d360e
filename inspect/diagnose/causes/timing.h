/* The cause `timing`, and the place where a pause makes the test fail. */
#ifndef REPEAT_DIAGNOSE_TIMING_H
#define REPEAT_DIAGNOSE_TIMING_H

#include "inspect/diagnose/study.h"

/* Concludes from an experiment on timing that changed the outcome, and looks for the place. Returns true. */
bool timing_conclude(const Study *study, const Experiment *lead);
/* Pauses at each place in turn, which finds races that random pauses miss. True when one has made it fail. */
bool timing_search(const Study *study);

#endif
