/*
 * All that a framework's adapter may use of the engine. scripts/check-layers holds adapters to it.
 *
 * At its centre is the one attempt loop, which walks a planned suite and tells the adapter what to do next.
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
 *   - It can call a test: it fills in `run_test` and `publish`, and calls loop_run_test() for each.
 *   - The framework calls it: in each callback it asks loop_step(), acts, and ends the step.
 *
 * There is one loop at a time, between runner_enter() and runner_leave(). Only the callbacks change errno. In
 * a process that a test forked the steps go on, but nothing is recorded.
 */
#ifndef REPEAT_RUNNER_ADAPTER_H
#define REPEAT_RUNNER_ADAPTER_H

#include "preload/hooking/framework_hooks.h"
#include "preload/runner/plan.h"
#include "preload/runner/seeds.h"
#include "preload/runner/stored_outcome.h"

/* The run. */

/*
 * What a hook calls for the original of a symbol. It finds a framework that was loaded late, by the address
 * that the hook was called from. errno is left as it was.
 */
void *adapter_original(Adapter *adapter, size_t index, const void *caller) __attribute__((returns_nonnull));

#define ORIGINAL(function, adapter, symbol) \
    ((__typeof__(&(function)))adapter_original(adapter, symbol, __builtin_return_address(0)))

/* Call in the framework's run function. False when that is part of a test, or cannot be supervised: run it
 * unchanged. */
bool runner_enter(void);
void runner_leave(void);

typedef enum Supervision {
    SUPERVISED, /* by another process, which ends timed-out tests by signal */
    SELF_SUPERVISED,
    SELF_SUPERVISED_IN_DEBUGGER,
} Supervision;

Supervision runner_supervision(void);
/* False in a process that a test forked. Costs a system call. */
bool runner_owns_process(void);
/* The process that makes the present attempt, also when asked in one that it forked. */
pid_t runner_process(void);
/* It is printed once, however often the program is run up to this point. */
void runner_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Ends the run with an error of the library's own. */
_Noreturn void runner_give_up(const char *why);
/* The framework will create this file if it is missing. It is removed before the program is run again. */
void runner_note_report_file(const char *path);

/* The plan. */

/*
 * Names the tests, drops those that ONLY or a quarantine leaves out with the cases that this empties, and
 * makes such units as the framework's capabilities allow. What the suite's arena holds by then becomes
 * read-only.
 */
void plan_suite(PlanSuite *suite, const Framework *framework);

/* Whether plan_suite() will keep this test, for a framework that counts its tests before any suite is
 * planned. */
bool plan_selects(const Framework *framework, const char *suite, PlanTest test);

/* The loop. */

typedef enum LoopAction {
    LOOP_SETUP,
    LOOP_RUN_TEST,
    LOOP_SKIP_TEST, /* call nothing: the result is known already, or the test is not to be reached */
    LOOP_TEARDOWN,
    /* These only mark a place. */
    LOOP_BEGIN_CASE,
    LOOP_BEGIN_TESTS, /* the order of the tests is now this attempt's */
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
    /* Tier 1: single tests. Needed for loop_run_test(). */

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
    void (*unit_ended)(const PlanUnit *unit, const UnitVerdict *verdict);
    /* The program calls exit(). Report a failure that only the framework knows of with step_note_message().
     */
    void (*before_exit)(void);
} LoopAdapter;

/* `suite` has been through plan_suite(). Both must last until LOOP_DONE. */
void loop_begin(PlanSuite *suite, const LoopAdapter *adapter);

/* Takes steps through the adapter's callbacks, up to and including the next LOOP_END_TEST. */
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
 * show `shown` instead of `actual`. A report of TSan turns a passing `actual` into a failure.
 */
bool loop_resolve_test(TestOutcome *actual, TestOutcome *shown);
void loop_end_test(const TestOutcome *actual, Code fixture);
/* The framework has passed over the case's tests up to this one, or over all the rest for NULL. */
void loop_seek(const PlanTest *test);
/* The framework ends the program after this test. Unless the unit gets another attempt, nothing more runs. */
void loop_stop(void);

/* Records a failure that belongs to no planned test or step. `code` is the function to blame, or NULL. */
void loop_report_unplanned(const PlanCase *owner, Code code, const TestOutcome *outcome);
/* Records a failure between suites, which a new start for a later unit would otherwise lose. */
void loop_report_global(const TestOutcome *outcome);
/* In a replay or a fast-forward: the result that the test is known to have. */
Result loop_recorded_result(const PlanTest *test);
/* If nothing more fails, will the program go on from this attempt? Ask before writing a report file. */
bool loop_will_accept(void);

typedef struct LoopState {
    const PlanTest *const *order; /* of the case's tests */
    const TestOutcome *shown;     /* what the framework must show for the latest test */
    bool is_replaced;             /* that is not the test's own outcome */
    bool runs_tests;              /* tests of the case would be run now, rather than skipped */
    bool keeps_setups;            /* the open unit's attempts start after setups that ran once */
    bool is_red;           /* a unit of this suite fails the run, even if the framework counts no failure */
    bool is_replay;        /* no test or fixture is called, as every result is known */
    bool is_fast_forward;  /* the unit has its verdict, and runs only for the memory that it leaves */
    bool fixture_may_fail; /* in a fast-forward: one failed outside the tests when it counted, too */
    bool may_be_discarded;
    bool rolls_back_files;
    bool mutes_reports; /* this start of the program will be discarded, so it must write no report file */
} LoopState;

/* Cheap, and also valid outside a loop. */
LoopState loop_state(void);

/* The program's code. */

/* What a framework itself does around a step. */
typedef struct StepTerms {
    bool in_child;       /* it forks for the step, and outlives its end */
    Nanoseconds limit;   /* its own time limit, or 0 */
    int expected_signal; /* the test passes by dying of it */
} StepTerms;

/*
 * Starts the step's time limit. `test` is NULL for a suite or case fixture, and `fixture` for the test
 * itself. `terms` may be NULL.
 */
void step_begin(const PlanCase *owner, const PlanTest *test, Code fixture, const StepTerms *terms);
/* Call from the frame that is about to call the program's code. Chaos may fill the stack below it. */
void step_prepare_stack(void);
/* Kept for the report in case the process dies. With `fails_test`, the running test fails in any case. */
void step_note_message(const char *words, bool fails_test);
/* For a test that has cleared its own failures. */
void step_withdraw_failures(uint32_t count);
/* Call where a test fails, as early as can be. Under `repeat-run --gdb` it returns when gdb has ended. */
void debugger_offer(void);

/* Only for a framework that forks for each test. A `place` is a fixture, NULL for the test, or this: */

/* The test has reached its end, which the way that the child ends does not prove. */
#define STEP_FINISHED ((Code)1)

/* In the child. */
void step_child_enters(Code place);
/* Whether the step was there when it ended. */
bool step_child_was_in(Code place);
/* The framework is about to kill the child for taking too long, so its stack is taken first. */
void step_child_hangs(void);
/* True, with `outcome` filled in, when the supervisor ended the child for taking too long. */
bool step_child_ended(TestOutcome *outcome);

#endif
