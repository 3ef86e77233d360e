/* Tells the engine how a test or a unit came out, and makes the runner's results say what the engine does. */
#ifndef REPEAT_ADAPTERS_CHECK_OUTCOME_H
#define REPEAT_ADAPTERS_CHECK_OUTCOME_H

#include "preload/adapters/check/layout.h"
#include "preload/runner/adapter.h"

/* For the loop's callbacks. */
UnitTraits outcome_begin_unit(SRunner *runner, const PlanUnit *unit);
void outcome_begin_attempt(const PlanUnit *unit);
void outcome_discard_attempt(const PlanUnit *unit);
void outcome_end_unit(const PlanUnit *unit, const UnitVerdict *verdict);

/* These end the loop's step. `result` is the runner's newest. `fixture` is the one that failed, if known. */
void outcome_of_test(SRunner *runner, const PlanTest *test, TestResult *result, Code fixture,
                     Nanoseconds elapsed);
void outcome_of_skipped_test(SRunner *runner, const PlanCase *owner, const PlanTest *test);
/* `failure` is NULL if the fixture passed. */
void outcome_of_fixture(SRunner *runner, const TestResult *failure);

/* For the failure of a test that is not in the plan. */
void outcome_of_unplanned_test(SRunner *runner, const PlanCase *owner, const TestResult *failure);

#endif
