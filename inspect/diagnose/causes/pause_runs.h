/* Runs with chosen pauses, and what their logs say. */
#ifndef REPEAT_DIAGNOSE_PAUSE_RUNS_H
#define REPEAT_DIAGNOSE_PAUSE_RUNS_H

#include "inspect/diagnose/study.h"
#include "preload/base/key.h"
#include "preload/contract/pause_points.h"

/* A busy machine often stops a thread for this long. */
#define COMMON_DELAY (60 * MILLISECOND)

typedef Vector(PauseRule) PauseRules;

/* An entry of the log. */
typedef struct Sighting {
    PauseEvent event;
    PauseRule rule; /* that names this point, thread and pass; its length is how long a pause took, or 0 */
    const char *path;
    const char *stack; /* "" for none */
    CodeOrigin origin;
    bool is_alone;
    bool follows_time;
    uint16_t pass_of_all;
    uint64_t touched;
    size_t ended_at; /* for a pause: the position of the first sighting after it */
} Sighting;

typedef Vector(Sighting) Sightings;

/* What all runs of one search have in common. */
typedef struct PauseTrial {
    const Study *study;
    Conditions base;
    Symptom sought; /* that a pause must bring about; zeroed for any failure */
    bool is_known_to_fail;
} PauseTrial;

typedef struct PauseRun {
    Outcome outcome;
    bool has_sought_failure;
    Symptom symptom;
    Sightings sightings;
} PauseRun;

Conditions pause_conditions(const PauseTrial *trial, PauseRules rules);
/* The sightings lie in `arena`. Without one, no log is written. */
PauseRun pause_run(const PauseTrial *trial, Conditions conditions, LogDetail detail, Arena *arena);
bool sighting_is_pause(const Sighting *sighting);
/* Of the point and the thread. */
Key pause_rule_key(const PauseRule *rule);

#endif
