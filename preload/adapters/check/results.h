/* The runner's list of results and its counts, which the program reads afterwards. */
#ifndef REPEAT_ADAPTERS_CHECK_RESULTS_H
#define REPEAT_ADAPTERS_CHECK_RESULTS_H

#include "preload/adapters/check/layout.h"
#include "preload/runner/adapter.h"

/* What Check calls the test of a failed unchecked setup. Such a result is counted but never logged. */
#define UNCHECKED_SETUP "unchecked_setup"

/* The strings are the result's. */
TestOutcome result_outcome(const TestResult *result);
/* A passing or bad outcome only: Check has no result for a skipped test. */
void check_results_rewrite(SRunner *runner, TestResult *result, const TestOutcome *outcome);
TestResult *check_results_add(SRunner *runner, const char *case_name, const char *test_name, int iteration,
                              const TestOutcome *outcome);
void check_results_drop_from(SRunner *runner, unsigned index);
bool check_results_hold_failure_from(const SRunner *runner, unsigned index);

#endif
