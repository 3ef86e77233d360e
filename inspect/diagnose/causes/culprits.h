/* Narrows the tests that run with the target down to those that change its outcome. */
#ifndef REPEAT_DIAGNOSE_CULPRITS_H
#define REPEAT_DIAGNOSE_CULPRITS_H

#include "inspect/diagnose/runner.h"

enum { MOST_CULPRITS = 8 };

/*
 * The fewest of the other_tests in `conditions` with which `outcome` still comes up within `tries` runs, in
 * their order. Each costs about log2(other_tests) sets of runs. Empty when it takes more than MOST_CULPRITS.
 */
TestList culprits_find(Runner *runner, const Conditions *conditions, Outcome outcome, uint64_t tries);

#endif
