/* The test or fixture that is running, kept where the supervisor can read it after a crash or a hang. */
#ifndef REPEAT_RUNNER_STEP_H
#define REPEAT_RUNNER_STEP_H

#include "preload/events/event.h"
#include "preload/runner/plan.h"

/*
 * Starts the step's time limit. `test` is NULL for a suite or case fixture, and `fixture` for the test
 * itself. `in_child`: the framework forks for it and outlives its end.
 */
void step_begin(const PlanCase *owner, const PlanTest *test, Code fixture, bool in_child);
/* Gives the step that has just begun a time limit of the framework's own, unless it has a shorter one. */
void step_shorten(Nanoseconds limit);
/* From inside such a child; NULL for the test itself. */
void step_begin_in_child(Code fixture);
/* Whether the step was in this fixture when it ended, in this process or in the child. */
bool step_was_in(Code fixture);
/* From inside such a child: the test has reached its end, which the way the child ends does not prove. */
void step_finish_in_child(void);
bool step_has_finished(void);
/* For a step in a child. True, with `outcome` filled in, when it was ended for taking too long. */
bool step_end(TestOutcome *outcome);
/* Kept for the report in case the process dies. With `fails_test`, the running test fails in any case. */
void step_note_message(const char *words, bool fails_test);
/* For a test that has cleared its own failures. A sanitizer's report is not among them, and stays. */
void step_withdraw_failures(uint32_t count);

/* False, with nothing set, in a process that a test forked. */
bool step_set_phase(uint32_t phase);

#endif
