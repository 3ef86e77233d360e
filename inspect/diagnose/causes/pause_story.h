/* Says in the user's terms where the deciding pauses lie, and what happens during them. */
#ifndef REPEAT_DIAGNOSE_PAUSE_STORY_H
#define REPEAT_DIAGNOSE_PAUSE_STORY_H

#include "inspect/diagnose/causes/pause_runs.h"

typedef struct PauseFinding {
    PauseRules rules;
    Nanoseconds sufficient; /* a length at which they were seen to make it fail */
    Sightings seen;
} PauseFinding;

/* Runs the test with the pauses, for their stacks and for what the other threads do meanwhile. */
Sightings pause_story_watch(const PauseTrial *trial, PauseRules rules);
/*
 * Fills in the diagnosis's pauses, place, explanation and remedy. `points` are those that the threads pass
 * when nothing holds them up.
 */
void pause_story_tell(const Study *study, const PauseFinding *finding, Sightings points);

#endif
