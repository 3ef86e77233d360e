/* Shares a sweep's time out among the programs, and between finding failures and explaining them. */
#ifndef REPEAT_SWEEP_SCHEDULE_H
#define REPEAT_SWEEP_SCHEDULE_H

#include "inspect/sweep/sweep.h"

/* Returns when the time is up, nothing is left to run, or we are interrupted. Every suspect then has a
 * finding. */
void schedule_spend_time(Sweep *sweep);

#endif
