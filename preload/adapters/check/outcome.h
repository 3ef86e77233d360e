/* Tells the engine how a test or a unit came out, and makes the runner's results say what the engine does. */
#ifndef REPEAT_ADAPTERS_CHECK_OUTCOME_H
#define REPEAT_ADAPTERS_CHECK_OUTCOME_H

#include "preload/adapters/check/layout.h"

typedef struct OpenUnit {
    SRunner *runner;
    const PlanUnit *plan; /* NULL between units */
    unsigned first_result;
} OpenUnit;

void unit_begin(OpenUnit *unit, const PlanUnit *plan);
/* False when the setups that have run cannot be kept. */
bool unit_keep_setups(const OpenUnit *unit);
/* True when it must go round again. */
bool unit_end_attempt(OpenUnit *unit);

/* `result` is the runner's newest. `fixture` is the one that failed, if that is known already. */
void outcome_of_test(SRunner *runner, const PlanTest *test, TestResult *result, Code fixture,
                     Nanoseconds elapsed);
void outcome_pass_over(SRunner *runner, const PlanCase *owner, const PlanTest *test);
/* For a failure that belongs to no planned test. */
void outcome_of_loose_failure(SRunner *runner, const PlanCase *owner, Code fixture, const TestResult *result);

#endif
