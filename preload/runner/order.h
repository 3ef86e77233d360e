/* The order of a unit's cases and tests in this attempt. Both leave it as planned unless shuffling is on. */
#ifndef REPEAT_RUNNER_ORDER_H
#define REPEAT_RUNNER_ORDER_H

#include "preload/runner/plan.h"

void order_cases(const PlanCase **cases, size_t count);
void order_tests(const PlanTest **tests, size_t count);

#endif
