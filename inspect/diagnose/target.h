/* Finds the one test that the user means. */
#ifndef REPEAT_DIAGNOSE_TARGET_H
#define REPEAT_DIAGNOSE_TARGET_H

#include "inspect/diagnose/runner.h"

/*
 * Sets `runner->target` and returns the test's first run, alone. That is the first run of any test too, so no
 * leftover of ours has spoiled it. Gives up, saying why, unless exactly one test passed or failed.
 */
Observation target_find(Runner *runner);

#endif
