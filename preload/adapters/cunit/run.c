#include "preload/adapters/cunit/run.h"

#include "preload/adapters/cunit/handlers.h"
#include "preload/adapters/cunit/results.h"
#include "preload/adapters/cunit/suite.h"
#include "preload/adapters/escape.h"
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/runner/adapter.h"

#define CLEANUP_FAILED "Suite cleanup failed"

static struct {
    CunitRequest request;
    bool is_listening;
    CunitSuite suite;
    CU_Suite own;             /* the suite as the program has set it up */
    CU_RunSummary at_suite;   /* the counts when the suite began, */
    CU_RunSummary at_attempt; /* and when the attempt did */
    int setup_status;
    int teardown_status;
    bool is_fast_forward;
    bool owes_failed_cleanup; /* the accepted attempt had one, which a fast-forward does not repeat */
    bool holds_tests;
    bool runs_suite_again; /* the next attempt has begun in place */
    bool has_suspended_stop;
    int own_error_action; /* while it is suspended */
} run;

/* A turn is CUnit's call of one test. */
static struct {
    CU_Test *native;
    const ListedTest *listed;
    CU_TestFunc function;
    CU_RunSummary at_start;
    uint32_t noted_failures;
    bool is_running;
    bool has_started; /* the program's handler has heard of it */
    bool is_left_out;
    bool is_published;
} turn;

static const Handlers our_handlers;

static bool is_planned(void)
{
    return run.suite.native != NULL && run.suite.plan.case_count > 0;
}

/* The loop's callbacks. */

static TestOutcome outcome_since(const CU_RunSummary *mark, Result bad)
{
    const CU_FailureRecord *failure = cunit_failure_since(mark);
    if (failure == NULL)
        return (TestOutcome){.result = RESULT_PASSED};
    return (TestOutcome){
        .result = bad, .file = failure->file, .line = (int)failure->line, .message = failure->condition};
}

/* At exit(), for a machine where the assertions cannot be patched. */
static void note_failure(void)
{
    const CU_FailureRecord *failure = cunit_is_in_test() ? cunit_failure_since(&turn.at_start) : NULL;
    if (failure != NULL)
        cunit_note_failure(failure->condition);
}

/* A fatal assertion ends a test or a teardown. In a setup it does nothing, as in CUnit itself. */
static void call_program(const LoopStep *step, CU_TestFunc function, LoopAction action)
{
    if (function == NULL)
        return;
    jmp_buf place;
    jmp_buf *own_jump = turn.native->jump;
    turn.native->jump = action != LOOP_SETUP ? &place : NULL;
    turn.is_running = true;
    step_begin(step->owner, step->test, action != LOOP_RUN_TEST ? (Code)function : NULL, NULL);
    call_with_escape(place, function);
    turn.is_running = false;
    turn.native->jump = own_jump;
}

static TestOutcome run_test(const LoopStep *step, Code *fixture)
{
    const CU_Suite *suite = run.suite.native;
    const CU_RunSummary mark = *cunit_summary();
    if (step->skipped_setups == 0)
        call_program(step, suite->setup, LOOP_SETUP);
    if (cunit_failure_since(&mark) != NULL)
        *fixture = (Code)suite->setup;
    call_program(step, turn.native->function, LOOP_RUN_TEST);
    const bool has_failed = cunit_failure_since(&mark) != NULL;
    if (step->skipped_teardowns == 0)
        call_program(step, suite->teardown, LOOP_TEARDOWN);
    if (cunit_failure_since(&mark) == NULL)
        step_withdraw_failures(turn.noted_failures);
    turn.noted_failures = 0;
    if (!has_failed && cunit_failure_since(&mark) != NULL)
        *fixture = (Code)suite->teardown;
    return outcome_since(&mark, *fixture != NULL ? RESULT_ERROR : RESULT_FAILURE);
}

static void publish(const PlanTest *test, const TestOutcome *shown, bool is_replaced)
{
    if (turn.native != test->native || !is_replaced || turn.is_published)
        return;
    turn.is_published = true;
    turn.is_left_out = shown->result == RESULT_SKIPPED;
    const TestOutcome actual = outcome_since(&turn.at_start, RESULT_FAILURE);
    if (!result_is_bad(shown->result) || outcome_is_other_failure(&actual, shown))
        cunit_results_take_back_failures(&turn.at_start);
    if (result_is_bad(shown->result) && cunit_failure_since(&turn.at_start) == NULL)
        cunit_results_add_failure(shown);
}

static TestOutcome run_fixture(const LoopStep *step)
{
    /* A run-once teardown follows the verdict, and adds its failures to those that the test is shown with. */
    if (step->test != NULL && step->action == LOOP_TEARDOWN) {
        const bool is_replaced = loop_state().is_replaced;
        const TestOutcome *shown = loop_state().shown;
        publish(step->test, shown, is_replaced);
    }
    if (step->test != NULL) {
        const CU_RunSummary mark = *cunit_summary();
        call_program(step, (CU_TestFunc)step->fixture, step->action);
        return outcome_since(&mark, RESULT_ERROR);
    }
    const int status = ((CU_SuiteFunc)step->fixture)();
    if (step->action == LOOP_SETUP)
        run.setup_status = !loop_state().is_fast_forward || loop_state().fixture_may_fail ? status : 0;
    else
        run.teardown_status = loop_state().is_fast_forward ? 0 : status;
    if (status == 0)
        return (TestOutcome){.result = RESULT_PASSED};
    return (TestOutcome){.result = RESULT_ERROR,
                         .message =
                             step->action == LOOP_SETUP ? "Suite initialization failed" : CLEANUP_FAILED};
}

static void attempt_begins(const PlanUnit *unit)
{
    run.at_attempt = *cunit_summary();
    run.is_fast_forward = loop_state().is_fast_forward;
    if (unit->test != NULL)
        return;
    run.setup_status = run.teardown_status = 0;
    /* The XML is written as the tests complete, and no attempt can take it back. */
    run.holds_tests = run.request.writes_xml && loop_state().may_be_discarded;
}

static void discard_attempt(const PlanUnit *unit)
{
    cunit_results_take_back(&run.at_attempt);
    if (unit->test != NULL)
        return;
    handlers_discard_tests();
    run.suite.native->tests_failed = run.own.tests_failed;
    run.suite.native->tests_passed = run.own.tests_passed;
    run.runs_suite_again = true;
}

static void unit_ended(const PlanUnit *unit, const UnitVerdict *verdict)
{
    const TestOutcome cause = verdict->cause;
    run.owes_failed_cleanup = unit->test == NULL && verdict->is_red && run.is_fast_forward &&
                              verdict->outside_failures > 0 && cause.message != NULL &&
                              plain_equal(cause.message, CLEANUP_FAILED);
    run.holds_tests = false;
    handlers_release_tests(run.suite.native);
}

static const LoopAdapter adapter = {.run_test = run_test,
                                    .publish = publish,
                                    .run_fixture = run_fixture,
                                    .after_failed_setup = FAILED_SETUP_ENDS_CASE,
                                    .counts_failed_teardown = true,
                                    .attempt_begins = attempt_begins,
                                    .discard_attempt = discard_attempt,
                                    .unit_ended = unit_ended,
                                    .before_exit = note_failure};

/* The functions that stand in for the suite's and the tests' own. */

static void finish_attempt(void)
{
    while (loop_step()->action != LOOP_DONE && !run.runs_suite_again)
        loop_run_step();
}

static int on_clean_up(void)
{
    run.suite.native->clean_up = run.own.clean_up;
    cunit_suite_restore_order(&run.suite);
    if (!is_planned())
        return 0;
    loop_seek(NULL);
    finish_attempt();
    handlers_take_over(&our_handlers);
    if (run.runs_suite_again || run.teardown_status != 0)
        return run.teardown_status;
    /* A fixture that failed in another attempt is shown here, where CUnit can still count it. */
    return run.owes_failed_cleanup ||
           (loop_state().is_red && cunit_summary()->tests_failed == run.at_suite.tests_failed);
}

/* Whether the unit's results are known already, and none of its tests was reached. */
static bool has_nothing_to_show(void)
{
    const PlanCase *owner = run.suite.plan.cases;
    if (owner->unit == NULL || (!loop_state().is_replay && !loop_state().is_fast_forward))
        return false;
    for (size_t i = 0; i < owner->test_count; i++) {
        if (loop_recorded_result(&owner->tests[i]) != RESULT_SKIPPED)
            return false;
    }
    return true;
}

static int set_up_suite(void)
{
    for (;;) {
        run.runs_suite_again = false;
        while (loop_step()->action != LOOP_BEGIN_TESTS)
            loop_run_step();
        if (run.setup_status == 0 && !has_nothing_to_show()) {
            if (run.request.test == NULL)
                cunit_suite_arrange(&run.suite, loop_state().order);
            return 0;
        }
        loop_stop();
        finish_attempt();
        if (!run.runs_suite_again)
            return run.setup_status != 0 ? run.setup_status : loop_state().is_red;
    }
}

static int on_initialize(void)
{
    CU_Suite *suite = run.suite.native;
    suite->initialize = run.own.initialize;
    const int status = is_planned() ? set_up_suite() : 0;
    handlers_take_over(&our_handlers);
    run.own.clean_up = suite->clean_up;
    if (status == 0)
        suite->clean_up = on_clean_up;
    return status;
}

static void on_test(void)
{
    CU_Suite *suite = run.suite.native;
    suite->setup = run.own.setup;
    turn.native->function = turn.function;
    if (!turn.is_left_out) {
        loop_seek(turn.listed->planned);
        turn.is_left_out = loop_step()->test != turn.listed->planned;
    }
    if (!turn.is_left_out)
        loop_run_test();
    handlers_take_over(&our_handlers);
    run.own.teardown = suite->teardown;
    suite->teardown = NULL;
}

/*
 * Told to stop at an error, such as an inactive test, CU_run_all_tests() would not come to the suite again.
 * It looks at that setting only between suites, so it is suspended there. CUnit then remembers the error for
 * good, and must be kept going until a suite has one of its own.
 */

static bool suite_has_error(void)
{
    const CU_FailureRecord *record = cunit_failure_since(&run.at_suite);
    while (record != NULL && record->type == CUF_ASSERT_FAILED)
        record = record->next;
    return record != NULL;
}

static void suspend_error_action(void)
{
    /* A linker drops the setter only from a program that never calls it. */
    if (run.request.extent != RUN_ALL || cunit_adapter.symbols[CUNIT_GET_ERROR_ACTION].address == NULL ||
        cunit_adapter.symbols[CUNIT_SET_ERROR_ACTION].address == NULL)
        return;
    run.has_suspended_stop = true;
    run.own_error_action = CUNIT(CU_get_error_action, CUNIT_GET_ERROR_ACTION)();
    CUNIT(CU_set_error_action, CUNIT_SET_ERROR_ACTION)(CUEA_IGNORE);
}

static void resume_error_action(void)
{
    if (run.own_error_action != CUEA_IGNORE)
        CUNIT(CU_set_error_action, CUNIT_SET_ERROR_ACTION)(run.own_error_action);
    run.own_error_action = CUEA_IGNORE;
}

/* Our handlers. */

static void on_suite_start(CU_Suite *suite)
{
    resume_error_action();
    if (run.runs_suite_again) {
        suite->next = run.own.next;
    } else {
        if (program_handlers.suite_start != NULL)
            program_handlers.suite_start(suite);
        handlers_take_over(&our_handlers);
        run.at_suite = *cunit_summary();
        if (!suite->is_active)
            return;
        KEEP_ERRNO;
        run.own = *suite;
        run.setup_status = run.teardown_status = 0;
        run.owes_failed_cleanup = false;
        cunit_suite_plan(&run.suite, suite, run.request.test);
        if (is_planned())
            loop_begin(&run.suite.plan, &adapter);
    }
    suite->initialize = on_initialize;
}

static void start_test(CU_Test *test, CU_Suite *suite)
{
    if (!turn.has_started && program_handlers.test_start != NULL)
        program_handlers.test_start(test, suite);
    turn.has_started = true;
    handlers_take_over(&our_handlers);
}

static void on_test_start(CU_Test *test, CU_Suite *suite)
{
    turn = (__typeof__(turn)){
        .native = test, .listed = cunit_suite_find(&run.suite, test), .at_start = *cunit_summary()};
    turn.is_left_out = turn.listed != NULL && turn.listed->planned == NULL;
    if (!run.holds_tests && (turn.listed == NULL || (!turn.is_left_out && loop_state().runs_tests)))
        start_test(test, suite);
    if (!test->is_active)
        turn.listed = NULL;
    if (turn.listed == NULL)
        return;
    turn.function = test->function;
    run.own.setup = suite->setup;
    test->function = on_test;
    suite->setup = NULL;
}

static void on_test_complete(CU_Test *test, CU_Suite *suite, CU_FailureRecord *stale_failures)
{
    (void)stale_failures;
    CU_FailureRecord *failures = cunit_failure_since(&turn.at_start);
    turn.native = NULL;
    if (turn.listed != NULL) {
        suite->teardown = run.own.teardown;
    } else if (failures != NULL && test->is_active && is_planned()) {
        /* It has no ID, but its attempt must not pass for a clean one. */
        const TestOutcome outcome = outcome_since(&turn.at_start, RESULT_FAILURE);
        loop_report_unplanned(run.suite.plan.cases, (Code)test->function, &outcome);
    }
    /* CUnit has no result for a test that is skipped, but this count comes nearest. */
    if (turn.is_left_out) {
        cunit_summary()->tests_run--;
        cunit_summary()->tests_inactive++;
    } else if (run.holds_tests) {
        handlers_hold_test(test, failures);
    } else {
        start_test(test, suite);
        if (program_handlers.test_complete != NULL)
            program_handlers.test_complete(test, suite, failures);
        handlers_take_over(&our_handlers);
    }
}

static void on_suite_complete(CU_Suite *suite, CU_FailureRecord *stale_failures)
{
    (void)stale_failures;
    /* The program has given the suite another cleanup, which has taken the place of ours. */
    if (is_planned() && !run.runs_suite_again && loop_step()->action != LOOP_DONE) {
        loop_stop();
        loop_seek(NULL);
        finish_attempt();
    }
    if (run.runs_suite_again) {
        run.own.next = suite->next;
        suite->next = suite;
        suspend_error_action();
        return;
    }
    cunit_suite_restore_order(&run.suite);
    cunit_suite_release(&run.suite);
    if (program_handlers.suite_complete != NULL)
        program_handlers.suite_complete(suite,
                                        run.request.test == NULL ? cunit_failure_since(&run.at_suite) : NULL);
    handlers_take_over(&our_handlers);
    if (run.has_suspended_stop && !suite_has_error())
        suspend_error_action();
}

static void on_all_complete(CU_FailureRecord *failures)
{
    resume_error_action();
    if (!run.runs_suite_again && program_handlers.all_complete != NULL)
        program_handlers.all_complete(failures);
}

static const Handlers our_handlers = {on_suite_start, on_test_start, on_test_complete, on_suite_complete,
                                      on_all_complete};

static int call_runner(const CunitRequest *request)
{
    if (request->extent == RUN_ALL)
        return CUNIT(CU_run_all_tests, CUNIT_RUN_ALL)();
    return request->extent == RUN_SUITE ? CUNIT(CU_run_suite, CUNIT_RUN_SUITE)(request->suite)
                                        : CUNIT(CU_run_test, CUNIT_RUN_TEST)(request->suite, request->test);
}

static int run_unchanged(const CunitRequest *request)
{
    if (!run.is_listening)
        return call_runner(request);
    run.is_listening = false;
    handlers_give_back(&our_handlers);
    const int error = call_runner(request);
    handlers_take_over(&our_handlers);
    run.is_listening = true;
    return error;
}

int cunit_run(CunitRequest request)
{
    if (!cunit_adapter.is_hooked || run.is_listening || !runner_enter())
        return run_unchanged(&request);
    run.request = request;
    run.has_suspended_stop = false;
    run.is_listening = true;
    handlers_take_over(&our_handlers);
    int error = call_runner(&request);
    /* CU_run_all_tests() comes to the suite again by itself. The others start afresh, and hold only that
     * suite. */
    if (run.runs_suite_again && request.extent == RUN_ALL)
        runner_give_up("CUnit has stopped in the middle of a retry; set REPEAT_ISOLATION=fork");
    while (run.runs_suite_again)
        error = call_runner(&request);
    handlers_give_back(&our_handlers);
    run.is_listening = false;
    cunit_results_release();
    runner_leave();
    return error;
}

void cunit_note_failure(const char *condition)
{
    const bool is_of_test = loop_step()->action == LOOP_RUN_TEST;
    step_note_message(condition != NULL ? condition : "", is_of_test);
    turn.noted_failures += is_of_test;
}

bool cunit_is_in_test(void)
{
    return run.is_listening && turn.is_running && runner_owns_process();
}
