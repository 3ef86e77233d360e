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
#include "preload/runner/plan.h"

typedef struct Launch {
    char **arguments;
    const char *library;
    const char *framework; /* NULL when none was recognised */
    const char *hooked;    /* what was hooked and how, for VERBOSE */
    const char *obstacle;  /* why the framework could not be hooked */
    /* Called before a whole-program unit, for engine_will_create(). True if stdout has a machine format. */
    bool (*foresee_reports)(void);
    /* Called in a snapshot of a program that has children, for engine_wait_for_orphan(). */
    void (*follow_waits)(void);
    /* Called when no other process will see the program end, for engine_exits_suddenly(). */
    void (*follow_exits)(void);
} Launch;

/* Whether the environment alone makes this process ours. Calls no function: every process gets here. */
bool engine_is_asked_for(char *const *environment);
/* Whether this process was started by a test. Calls no function either. */
bool engine_is_inside_test(char *const *environment);
/* Returns in the process that goes on as the program. */
void engine_start(const Launch *launch, bool before_main);

/* False when this runner is part of a test, or cannot be supervised: run it unchanged. */
bool engine_enter(void);
void engine_leave(void);
/* A warning that is said once, however often the program is run up to this point. */
void engine_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* The process that ends timed-out tests by signal, or 0. */
pid_t engine_supervisor(void);
bool engine_is_under_debugger(void);
/* waitpid() for a child that the program started before a rollback. */
pid_t engine_wait_for_orphan(pid_t orphan, int *status, int options);
/* Before _exit(). Does not return if that status would hide a failure. */
void engine_exits_suddenly(int status);

typedef struct UnitTraits {
    bool machine_output; /* stdout must show one attempt only */
    /* None of the user's code runs in this process, so after a clean attempt its memory needs no rollback. */
    bool stays_clean;
    /* Picks out a file that holds the framework's state, so that each attempt gets its own copy. */
    bool (*is_private_file)(int descriptor);
} UnitTraits;

void engine_unit_begin(const PlanUnit *plan, UnitTraits traits);
/* After the unit's kept setups: attempts now start here. False when they cannot, and nothing is kept. */
bool engine_unit_checkpoint(void);
/* If nothing more fails, will the program go on from this attempt? Ask before writing a report file. */
bool engine_attempt_will_be_accepted(void);
/* True when an in-place unit must go round again. */
bool engine_unit_end(void);
/* Whether the unit that has just ended fails the run. */
bool engine_unit_is_red(void);
/* Its last failure that was in no test, if it had one, and the case to blame. */
const PlanCase *engine_unit_cause(const PlanUnit *plan, TestOutcome *cause);

/* Call no test and no fixture: engine_resolve_result() has every result. */
bool engine_is_replaying(void);
/* The unit has its verdict already, and runs only for the memory that it leaves. */
bool engine_is_fast_forwarding(void);
bool engine_attempt_may_be_undone(void);
bool engine_reports_are_muted(void);
/* Serial mode has seen a failure. */
bool engine_skips_the_rest(void);
/* Puts `items` in this attempt's order, if shuffling is on. */
void engine_shuffle(void *items, size_t count, size_t size);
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

#endif
