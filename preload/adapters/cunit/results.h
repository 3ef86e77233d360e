/* CUnit's counts and its list of failures, which a process that is not rolled back has to take back itself.
 */
#ifndef REPEAT_ADAPTERS_CUNIT_RESULTS_H
#define REPEAT_ADAPTERS_CUNIT_RESULTS_H

#include "preload/adapters/cunit/api.h"
#include "preload/runner/adapter.h"

/* The counts as they are. A copy of them marks a moment. */
CU_RunSummary *cunit_summary(void);
/* The first failure since the mark, or NULL. */
CU_FailureRecord *cunit_failure_since(const CU_RunSummary *mark);
/* For the test that is running. */
void cunit_results_add_failure(const TestOutcome *outcome);
/* After this, the failure that CUnit passes to a handler is wrong: find it with cunit_failure_since(). */
void cunit_results_take_back(const CU_RunSummary *mark);
/* The same for the failures alone: their assertions then count as passed. */
void cunit_results_take_back_failures(const CU_RunSummary *mark);
/* Call after the run. */
void cunit_results_release(void);

#endif
