/*
 * The one attempt loop: it walks a planned suite, and tells a framework's adapter what to do next.
 *
 * Units and their attempts, replay, fast-forward, shuffling, serial mode and kept setups are decided here.
 * The steps of each case come in this order:
 *
 *   BEGIN_CASE  SETUP...  BEGIN_TESTS  (SETUP...  RUN_TEST | SKIP_TEST  TEARDOWN...  END_TEST)...
 *               END_TESTS  TEARDOWN...  END_CASE
 *
 * A unit begins and ends inside loop_step(), which may return in a snapshot, and does not return in an
 * attempt that is discarded. When attempts run in place, earlier steps simply come again. A test's own
 * fixtures are steps only when they are kept; otherwise they are part of RUN_TEST.
 *
 * An adapter takes one of two ways, and may mix them:
 *   - It can call a test: it fills in `run_test` and `publish`, and calls loop_run() or loop_run_test().
 *   - The framework calls it: in each callback it asks loop_step(), acts, and ends the step.
 *
 * There is one loop at a time, between runner_enter() and runner_leave(). Only the callbacks change errno. In
 * a process that a test forked the steps go on, but nothing is recorded.
 */
#ifndef REPEAT_RUNNER_ADAPTER_H
#define REPEAT_RUNNER_ADAPTER_H

#include "preload/runner/attempt.h"

typedef enum LoopAction {
    LOOP_SETUP,
    LOOP_RUN_TEST,
    LOOP_SKIP_TEST, /* call nothing: the result is known already, or the test is not to be reached */
    LOOP_TEARDOWN,
    /* These only mark a place. */
    LOOP_BEGIN_CASE,
    LOOP_BEGIN_TESTS, /* loop_order() is now this attempt's */
    LOOP_END_TEST,    /* if the test is a unit, its attempts are over */
    LOOP_END_TESTS,
    LOOP_END_CASE,
    LOOP_DONE,
} LoopAction;

typedef struct LoopStep {
    LoopAction action;
    const PlanCase *owner;
    const PlanTest *test; /* NULL for the case's steps */
    Code fixture;
    /* For LOOP_RUN_TEST: how many of the test's first setups and last teardowns are steps of their own. */
    size_t skipped_setups;
    size_t skipped_teardowns;
} LoopStep;

/* What the framework does once a suite or case setup has failed. */
typedef enum AfterFailedSetup {
    FAILED_SETUP_ENDS_CASE,
    FAILED_SETUP_TEARS_DOWN,
    FAILED_SETUP_GOES_ON
} AfterFailedSetup;

typedef struct LoopAdapter {
    /* Tier 1: single tests. Needed for loop_run() and its kin. */

    /* Runs the test with its fixtures. If one of those fails first, it is named in `fixture`. */
    TestOutcome (*run_test)(const LoopStep *step, Code *fixture);
    /*
     * Gives the framework the test's result, after the last attempt if the test is a unit. `is_replaced`:
     * this is not what `run_test` returned last, or the test did not run.
     */
    void (*publish)(const PlanTest *test, const TestOutcome *shown, bool is_replaced);

    /* Tier 2: suite fixtures and kept setups. */

    TestOutcome (*run_fixture)(const LoopStep *step);
    AfterFailedSetup after_failed_setup;
    bool counts_failed_teardown; /* of a suite or case */
    bool may_fork_tests;         /* so a test's setup that ran outside it is always torn down outside it */
    bool has_fixed_order;
    /* For a framework that lets fixtures be registered during the run. */
    PlanFixtures (*fixtures_now)(const PlanCase *owner);

    /* Tier 3: the framework's own results and reports. Each may be NULL. */

    UnitTraits (*unit_begins)(const PlanUnit *unit);
    /* Also after the kept setups, where later attempts start. */
    void (*attempt_begins)(const PlanUnit *unit);
    /* An attempt that ran in place is followed by another, so what it has published must go. */
    void (*discard_attempt)(const PlanUnit *unit);
    void (*unit_ended)(const PlanUnit *unit, bool is_red);
} LoopAdapter;

/* `suite` has been through plan_suite(). Both must last until LOOP_DONE. */
void loop_begin(PlanSuite *suite, const LoopAdapter *adapter);

/* Takes all steps through the adapter's callbacks. */
void loop_run(void);
/* The same, up to and including the next LOOP_END_TEST. */
void loop_run_test(void);
/* The same for one step. */
void loop_run_step(void);

/* The step to take. It stays the same until it is ended. Call step_begin() before the program's code. */
const LoopStep *loop_step(void) __attribute__((returns_nonnull));
/* Ends the step if it is this marker. */
bool loop_pass(LoopAction marker);
/* Ends a step that is no marker. `fixture` is the test fixture that failed, if one did. */
void loop_report(const TestOutcome *outcome, Code fixture);
/*
 * loop_report() in two halves, for a test or for its failed setup. The first is true when the framework must
 * show `shown` instead of `actual`. A sanitizer's report turns a passing `actual` into an error.
 */
bool loop_resolve_test(TestOutcome *actual, TestOutcome *shown);
void loop_end_test(const TestOutcome *actual, Code fixture);
/* The framework has passed over the case's tests up to this one, or over all the rest for NULL. */
void loop_seek(const PlanTest *test);
/* The framework ends the program after this test. Unless the unit goes round again, nothing more runs. */
void loop_stop(void);

/* The case's tests. */
const PlanTest *const *loop_order(void);
/* What the framework must show for the latest test. `is_replaced` may be NULL. */
const TestOutcome *loop_shown(bool *is_replaced);
/* Whether the open unit's attempts start after setups that ran once. */
bool loop_keeps_setups(void);
/* Whether tests of the case would be run now, rather than skipped. */
bool loop_runs_tests(void);
/* Whether a unit of this suite fails the run, even if the framework has counted no failure. */
bool loop_is_red(void);

#endif
