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
} Cause;

typedef enum ExperimentName {
    ALONE,
    WHOLE_PROGRAM,
    AFTER_EARLIER_TESTS,
    SHUFFLED,
    WITH_CULPRITS,
    AGAIN_WITH_FILES,
    AGAIN_WITH_MEMORY,
    HEAP_CHAOS,
    FIXED_ADDRESSES,
    SCHED_CHAOS,
    CPU_CHAOS,
    ONE_PROCESSOR,
    CHAOS_AFTER_EARLIER_TESTS,
    MANY_ATTEMPTS,
    SECONDS_LATER,
    EXPERIMENT_COUNT,
} ExperimentName;

typedef struct Design {
    Experiment experiment;
    Cause cause;
    const char *explanation; /* NULL when it points to no cause */
} Design;

extern const Design designs[EXPERIMENT_COUNT];

#endif
