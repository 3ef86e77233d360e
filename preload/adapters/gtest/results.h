/* Reads a TestResult, and makes it say what the loop does. The printer, XML and JSON all follow from it. */
#ifndef REPEAT_ADAPTERS_GTEST_RESULTS_H
#define REPEAT_ADAPTERS_GTEST_RESULTS_H

#include "preload/adapters/gtest/layout.h"
#include "preload/runner/adapter.h"

/* The UnitTest that is running. */
void gtest_results_begin(void *unit_test);

size_t result_part_count(const TestResult *result);
/* From the parts that start at `first`. The message lasts until the next call. */
TestOutcome result_read(const TestResult *result, size_t first);
/* `result` must be the one that GoogleTest is adding to: the running test's, or else the running suite's. */
void result_show(TestResult *result, const TestOutcome *shown);
void result_forget_failures(TestResult *result);
/* For another attempt in the same process. */
void result_clear(TestResult *result);
/* Whether the part that the listeners are hearing of comes from result_show(). */
bool result_is_being_shown(void);

#endif
