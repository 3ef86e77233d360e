/*
 * One test suite, led through the loop by the events that GoogleTest sends to its listeners.
 *
 * The suite's two fixtures are replaced with wrappers while it runs. An exception may leave them, so a
 * fixture's result is taken at the next event. Attempts in place call TestInfo::Run() again.
 */
#ifndef REPEAT_ADAPTERS_GTEST_SUITE_H
#define REPEAT_ADAPTERS_GTEST_SUITE_H

#include "preload/adapters/gtest/layout.h"

/* After the listeners have heard of the start, and before they hear of the end. */
void gtest_suite_starts(TestSuite *suite);
void gtest_suite_ends(void);

/* Each of these calls `tell_listeners` at the right moment. */
typedef void (*TestEventFunction)(const Repeater *repeater, TestInfo *info);
void gtest_test_starts(const Repeater *repeater, TestInfo *info, TestEventFunction tell_listeners);
void gtest_test_ends(const Repeater *repeater, TestInfo *info, TestEventFunction tell_listeners);
void gtest_test_has_failed(const Part *part);

/* When GoogleTest's run is over, perhaps by an exception. True if a unit fails the run. */
bool gtest_suites_finish(void);

#endif
