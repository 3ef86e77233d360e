/*
 * The runners that CMocka 1.x keeps from Cmockery: run_tests(), run_group_tests() and run_test().
 *
 * They call one function for each step, which tells its result, so hooking that is enough. At the first step
 * of a test we make all of its steps, and the runner's later calls get the results.
 */
#ifndef REPEAT_ADAPTERS_CMOCKA_LEGACY_H
#define REPEAT_ADAPTERS_CMOCKA_LEGACY_H

#include "preload/adapters/cmocka/api.h"

int legacy_run(LegacyRunner runner, const UnitTest *steps, size_t count, bool is_group);
int legacy_run_one(StepRunner runner, const UnitTest *test);

/* Whether a step that is run now comes from our runner, rather than from inside a test. */
bool legacy_awaits_step(void);
int legacy_step(StepRunner runner, const char *name, TestFunction function, void **state, StepKind kind,
                const void *check_point);

#endif
