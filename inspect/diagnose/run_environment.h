/* The variables of one run. */
#ifndef REPEAT_DIAGNOSE_RUN_ENVIRONMENT_H
#define REPEAT_DIAGNOSE_RUN_ENVIRONMENT_H

#include "inspect/diagnose/conditions.h"

/*
 * Our own environment with `own` and what the conditions need. The user's settings are left out, as they
 * would change what the experiments mean.
 */
char **run_environment_make(Arena *arena, const Variable *own, const Conditions *conditions,
                            Nanoseconds timeout);

#endif
