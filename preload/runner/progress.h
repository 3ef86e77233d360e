/* Tells the supervisor how each test and fixture ended. The loop does this for all that it has planned. */
#ifndef REPEAT_RUNNER_PROGRESS_H
#define REPEAT_RUNNER_PROGRESS_H

#include "preload/events/event.h"
#include "preload/runner/plan.h"

/* False when the test has had its one run, or gets it in another attempt. */
bool progress_begin_muted_test(const PlanTest *test);
void progress_test_started(const PlanTest *test);
/* For one of a suite or case, so that its failure does not come with the output of the test before it. */
void progress_fixture_started(void);
/* See loop_resolve_test(). The strings of `shown` last until the next message to the supervisor. */
bool progress_resolve_result(const PlanTest *test, TestOutcome *actual, TestOutcome *shown);
/* `fixture` is the test fixture that failed, if one did. */
void progress_test_ended(const PlanTest *test, const TestOutcome *actual, Code fixture);
void progress_test_unreached(const PlanTest *test);
/* For any failure that belongs to no test. `fixture` may be NULL. */
void progress_fixture_failed(const PlanCase *owner, Code fixture, const TestOutcome *outcome, bool counted);
/* Before an attempt ends: fails it for a bug that a tool has found outside its tests, or would find at exit.
 */
void progress_check_attempt(const PlanCase *owner);

#endif
