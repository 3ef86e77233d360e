/* Runs with chosen pauses, and what their logs say. */
#ifndef REPEAT_DIAGNOSE_PAUSE_RUNS_H
#define REPEAT_DIAGNOSE_PAUSE_RUNS_H

#include "inspect/diagnose/study.h"
#include "preload/base/key.h"
#include "preload/contract/pause_points.h"

/* For how long any machine stops a thread now and then, and for how long a busy one does. */
#define EVERYDAY_DELAY (10 * MILLISECOND)
#define COMMON_DELAY (60 * MILLISECOND)

/* Beyond this, pauses that add up could break a deadline that is generous enough. */
#define FAIR_DELAY (PAUSE_BOUND * 5 / 4)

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
    bool writes;
    bool is_process;
    uint64_t touched;
    uint64_t stack_top;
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

/* What held threads up in a run that failed, in the order in which it did. */
typedef struct Lead {
    PauseRules pauses; /* a rule for each single one */
    PauseRules rules;  /* fewer and wider ones that make them all */
    Nanoseconds delay; /* as longest_delay() gives it */
} Lead;

Conditions pause_conditions(const PauseTrial *trial, PauseRules rules);
/* The sightings lie in `arena`. Without one, no log is written. */
PauseRun pause_run(const PauseTrial *trial, Conditions conditions, LogDetail detail, Arena *arena);
bool sighting_is_pause(const Sighting *sighting);
/*
 * The most that the pauses of one thread added up to, or those of any threads that came one after another.
 * One that ended late counts only up to the bound.
 */
Nanoseconds longest_delay(Sightings sightings);
/* Of the point and the thread. */
Key pause_rule_key(const PauseRule *rule);

#endif
