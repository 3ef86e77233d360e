/*
 * Experiments, each of which changes one thing and is compared with runs of the test alone.
 *
 * They take turns with those control runs in a random order, so that what drifts over time, such as the
 * machine's load or a seed from the clock, touches all alike.
 */
#ifndef REPEAT_DIAGNOSE_EXPERIMENT_H
#define REPEAT_DIAGNOSE_EXPERIMENT_H

#include "inspect/diagnose/observation.h"
#include "inspect/diagnose/runner.h"

enum { MOST_EXPERIMENTS_AT_ONCE = 10 };

/* What it takes, besides a difference from the control, for an experiment to count. */
typedef enum Requirement {
    ANY_DIFFERENCE,
    TENFOLD_DIFFERENCE,
    SAME_EVERY_TIME,  /* where the control is not */
    FAILS_EVERY_TIME, /* where the control never does */
    NEVER_PASSES,     /* whatever the control does */
    MOSTLY_PASSES,    /* and more often than the control */
    OPPOSITE_OUTCOME, /* in nine runs of ten, on both sides */
} Requirement;

typedef struct Experiment {
    const char *label;
    Conditions conditions;
    Requirement requirement;
    bool is_side_study; /* a screening or a control, whose outcomes are not the test's own */
    bool keeps_seed;

    Count count;
    Count control; /* in the rounds that this experiment took part in */
    Symptom symptom;
    Conditions failing_conditions;
    uint64_t failing_seed;  /* with which a first attempt is disturbed as the latest failing one was */
    uint64_t failing_draws; /* of the latest runs with each outcome; 0 for none */
    uint64_t passing_draws;
    Nanoseconds shortest_duration; /* of the test; 0 until it has run */
} Experiment;

/* One run. A run that makes two attempts has the outcome of the second. */
Outcome experiment_run(Runner *runner, Experiment *experiment);
/* Whether the runs so far fit its requirement. */
bool experiment_meets_requirement(const Experiment *experiment);
/* The chance that its difference from the control is luck; 1 when it does not meet its requirement. */
double experiment_chance(const Experiment *experiment);

/*
 * Goes on until an experiment clearly differs, which is returned, or the rounds or the runner's slice run
 * out. One that shows promise gets more of both.
 */
Experiment *experiments_compare(Runner *runner, Experiment *control, Experiment *const *experiments,
                                size_t count, uint64_t rounds);

/* The chance of so large a difference if both had the same failure rate: Fisher's exact test, two-sided. */
double chance_of_difference(Count first, Count second);
/* The share of the runs that had this outcome; 0 when there were none. */
double share_of(Count count, Outcome outcome);
/* Runs that make it very likely to see, at least once, an outcome that has this share. */
uint64_t runs_to_see(double share);

#endif
