/* The plan of the tests that GoogleTest's own filters and sharding have chosen. */
#ifndef REPEAT_ADAPTERS_GTEST_SELECTION_H
#define REPEAT_ADAPTERS_GTEST_SELECTION_H

#include "preload/adapters/gtest/layout.h"
#include "preload/runner/adapter.h"

/* Filters out what the settings leave out, before GoogleTest counts its tests. */
void gtest_select(TestSuite *suite);
/* The same, and plans the rest. */
void gtest_plan(TestSuite *suite, PlanSuite *plan);
TestInfo *gtest_info_of(const PlanTest *test);
/* Makes GoogleTest take the planned tests in this order. */
void gtest_arrange(TestSuite *suite, const PlanTest *const *order);

#endif
