/* Finds the one test that the user means. */
#ifndef REPEAT_DIAGNOSE_TARGET_H
#define REPEAT_DIAGNOSE_TARGET_H

#include "inspect/diagnose/runner.h"

/*
 * Sets `runner->target` and returns the test's first run, alone and traced. Gives up the runner's sandbox if
 * the test does not run there. Ends the process, saying why, unless exactly one test passed or failed.
 */
Observation target_find(Runner *runner);

#endif
