/* Completes a suite that an adapter has described. */
#ifndef REPEAT_RUNNER_PLANNER_H
#define REPEAT_RUNNER_PLANNER_H

#include "preload/runner/plan.h"

/*
 * Names the tests, drops those that ONLY or a quarantine leaves out with the cases that this empties, and
 * makes such units as the framework's capabilities allow. What the suite's arena holds by then becomes
 * read-only.
 */
void plan_suite(PlanSuite *suite, const Framework *framework);

/* Whether plan_suite() will keep this test, for a framework that counts its tests before any suite is
 * planned. */
bool plan_selects(const Framework *framework, const char *suite, PlanTest test);

#endif
