/*
 * One run of a Check runner.
 *
 * Check allows one runner inside another, and tests use that, so we make do with the one real run. It is
 * given a single suite of three cases: a gate, a slot and the gate again. The gate has nothing but a
 * teardown, in which we decide what comes next, put that one fixture or test in the slot, and move the
 * suite's cursor back.
 */
#ifndef REPEAT_ADAPTERS_CHECK_RUN_H
#define REPEAT_ADAPTERS_CHECK_RUN_H

#include "preload/adapters/check/selection.h"

/* Around the call of the real runner. */
void run_prepare(SRunner *runner, Selection selection);
void run_finish(void);

#endif
