/* Every experiment there is, and what it means when it changes the test's outcome. */
#ifndef REPEAT_DIAGNOSE_DESIGNS_H
#define REPEAT_DIAGNOSE_DESIGNS_H

#include "inspect/diagnose/experiment.h"

typedef enum Cause {
    CAUSE_STABLE,
    CAUSE_ALWAYS_FAILS,
    CAUSE_POLLUTED,
    CAUSE_NEEDS_EARLIER_TEST,
    CAUSE_NOT_REPEATABLE,
    CAUSE_TIMING,
    CAUSE_MEMORY,
    CAUSE_RANDOM,
    CAUSE_ENVIRONMENT,
    CAUSE_CLOCK,
    CAUSE_COLLISION,
    CAUSE_UNKNOWN,
} Cause;

typedef enum ExperimentName {
    ALONE,
    WHOLE_PROGRAM,
    AS_SEEN,
    AFTER_EARLIER_TESTS,
    AFTER_FIRST_TESTS,
    LAST_IN_SUITE,
    SHUFFLED,
    WITH_CULPRITS,
    AGAIN_WITH_FILES,
    AGAIN_WITHOUT_SETUP,
    AGAIN_AS_A_NEW_RUN,
    AGAIN_WITH_MEMORY,
    HEAP_CHAOS,
    STACK_CHAOS,
    STACK_ZEROS,
    FIXED_ADDRESSES,
    SCHED_CHAOS,
    CPU_CHAOS,
    ONE_PROCESSOR,
    MORE_PROCESSORS,
    HIDDEN_DELAYS,
    LONGER_SLEEPS,
    CLOCK_JITTER,
    CHAOS_AFTER_EARLIER_TESTS,
    MANY_ATTEMPTS,
    MANY_INPUTS,
    MANY_DELAYS,
    SECONDS_LATER,
    /* These try many values once each, and a value that changes the outcome gets an experiment of its own. */
    AFTER_EACH_EARLIER_TEST,
    OTHER_SECONDS,
    CLOCK_TURNS,
    REPLAYED_DELAYS,
    REPLAYED_INPUTS,
    OTHER_VALUES_AT_A_SITE,
    INPUT_UNDER_PAUSES,
    READING_AS_A_SEED,
    OTHER_ENVIRONMENTS,
    OTHER_DATES,
    WITHOUT_FILES,
    PAUSES_AT_EACH_PLACE,
    /* Those experiments, whose conditions are filled in then. */
    WITH_SUSPECT,
    WITHOUT_SUSPECT,
    PAUSE_AT_THE_PLACE,
    AFTER_A_FAILURE,
    ON_THE_REAL_NETWORK,
    WITH_RETRIES,
    EXPERIMENT_COUNT,
} ExperimentName;

typedef struct Design {
    Experiment experiment;
    Cause cause;
    const char *explanation; /* NULL when it points to no cause by itself */
    const char *remedy;
} Design;

extern const Design designs[EXPERIMENT_COUNT];

#endif
