/*
 * The engine as a framework's adapter sees it.
 *
 *   engine_enter, plan_suite
 *       do  engine_unit_begin (once) ... tests and fixtures ...  while engine_unit_end
 *   engine_leave
 *
 * engine_unit_begin() returns once for each attempt, in a process with the same memory. engine_unit_end()
 * does not return from an attempt that is undone. In a process that a test forked, every call does nothing.
 */
#ifndef REPEAT_RUNNER_ENGINE_H
#define REPEAT_RUNNER_ENGINE_H

#include "preload/events/event.h"
#include "preload/runner/attempt.h"
#include "preload/runner/entry.h"

/* A warning that is said once, however often the program is run up to this point. */
void engine_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* The framework will create this file if it is missing. It is removed before the program is run again. */
void engine_will_create(const char *path);

/* `test` is NULL for a suite or case fixture. `in_child`: the runner forks for it and outlives its end. */
void engine_step(const PlanCase *owner, const PlanTest *test, Code fixture, bool in_child);
/* From inside such a child; NULL for the test itself. */
void engine_child_step(Code fixture);
/* Whether the step was in this fixture when it ended, in this process or in the child. */
bool engine_step_was_in(Code fixture);
/* True, with `outcome` filled in, when the step was ended for taking too long. */
bool engine_step_end(TestOutcome *outcome);
/* Kept for the report in case the process dies. With `fails_test`, the running test fails in any case. */
void engine_last_message(const char *words, bool fails_test);

void engine_test_started(const PlanTest *test);
/*
 * Call when a test's result is known, before the framework shows it. True when it must show `shown` instead,
 * whose strings last until the next call. A sanitizer's report turns a passing `actual` into an error.
 */
bool engine_resolve_result(const PlanTest *test, TestOutcome *actual, TestOutcome *shown);
/* `fixture` is the test fixture that failed, if one did. */
void engine_test_ended(const PlanTest *test, const TestOutcome *actual, Code fixture);
void engine_test_unreached(const PlanTest *test);
void engine_fixture_failed(const PlanCase *owner, Code fixture, const TestOutcome *outcome, bool counted);

/* False, with nothing set, in a process that a test forked. */
bool step_set_phase(uint32_t phase);

#endif
