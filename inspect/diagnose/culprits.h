/* Narrows the tests that run with the target down to those that change its outcome. */
#ifndef REPEAT_DIAGNOSE_CULPRITS_H
#define REPEAT_DIAGNOSE_CULPRITS_H

#include "inspect/diagnose/lab.h"

enum { MOST_CULPRITS = 8 };

/*
 * The fewest of the company in `conditions` with which `outcome` still comes up within `tries` runs, in their
 * order. Each costs about log2(company) sets of runs. Empty when it takes more than MOST_CULPRITS.
 */
TestList culprits_find(Lab *lab, const Conditions *conditions, Outcome outcome, uint64_t tries);

#endif
