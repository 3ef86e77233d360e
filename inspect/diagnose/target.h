/* Finds the one test that the user means. */
#ifndef REPEAT_DIAGNOSE_TARGET_H
#define REPEAT_DIAGNOSE_TARGET_H

#include "inspect/diagnose/lab.h"

/*
 * Sets `lab->target` and returns the test's first run, alone. That is the first run of any test too, so no
 * leftover of ours has spoiled it. Gives up, saying why, unless exactly one test passed or failed.
 */
Observation target_find(Lab *lab);

#endif
