/* Looks for pauses that make a test fail. */
#ifndef REPEAT_DIAGNOSE_PAUSE_SEARCH_H
#define REPEAT_DIAGNOSE_PAUSE_SEARCH_H

#include "inspect/diagnose/causes/pause_runs.h"

typedef struct PauseSearch PauseSearch;

/* Lists the points that the test's threads pass. All that it holds lies in the runner's arena. */
PauseSearch *pause_search_begin(const PauseTrial *trial);
/*
 * Makes one more run. `lead` is empty unless it had the failure that is sought. False when nothing is left to
 * try, or only more random runs than the request allows at a time.
 */
bool pause_search_step(PauseSearch *search, const PauseTrial *trial, Lead *lead);
/* Each point that each thread passed, in order. */
Sightings pause_search_points(const PauseSearch *search);

#endif
