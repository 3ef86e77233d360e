/* REPEAT_SKIP_FIXTURES: which setups run only once, and why a pattern has no effect. */
#ifndef REPEAT_RUNNER_KEPT_SETUPS_H
#define REPEAT_RUNNER_KEPT_SETUPS_H

#include "preload/runner/plan.h"

/* How many of the first setups the settings of `lead` keep. */
size_t kept_setups(const PlanFixtures *fixtures, const PlanTest *lead);
/* Leaves a warning for the end of the run about each pattern that no suite has had a use for. */
void kept_setups_explain(const PlanSuite *suite);

#endif
