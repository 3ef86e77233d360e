/* REPEAT_SKIP_FIXTURES: which setups run only once, and why a pattern has no effect. */
#ifndef REPEAT_RUNNER_KEPT_SETUPS_H
#define REPEAT_RUNNER_KEPT_SETUPS_H

#include "preload/runner/plan.h"

/* How many of its first setups a unit of one test or one case keeps. */
size_t kept_setups(const PlanSuite *suite, const PlanUnit *unit);
/* Leaves a warning for the end of the run about each pattern that no suite has had a use for. */
void kept_setups_explain(const PlanSuite *suite);

#endif
