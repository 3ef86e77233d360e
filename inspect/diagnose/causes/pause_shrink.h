/* Finds the few pauses that decide a failure, and shows that they do. */
#ifndef REPEAT_DIAGNOSE_PAUSE_SHRINK_H
#define REPEAT_DIAGNOSE_PAUSE_SHRINK_H

#include "inspect/diagnose/causes/pause_runs.h"

/* As few as it can find. Empty if the failure does not come again. */
PauseRules pauses_shrink(const PauseTrial *trial, const Lead *lead);
/*
 * Compares them with runs that only lack the pauses, in PAUSE_AT_THE_PLACE and WITHOUT_SUSPECT. The rules may
 * be widened to fail more surely. If this is false, those runs are forgotten.
 */
bool pauses_confirm(const PauseTrial *trial, PauseRules *rules);
/* A much shorter length than theirs at which they still make it fail, or else their own. */
Nanoseconds pauses_sufficient_length(const PauseTrial *trial, PauseRules rules);

#endif
