#include "preload/adapters/glib/run.h"

#include "preload/adapters/escape.h"
#include "preload/adapters/glib/folders.h"
#include "preload/adapters/glib/options.h"
#include "preload/adapters/glib/steering.h"
#include "preload/adapters/glib/variables.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

#include <pthread.h>
#include <signal.h>

typedef enum TurnState {
    TURN_IDLE,       /* GLib is on its way somewhere else */
    TURN_RUNNING,    /* the loop's step is this test or its kept setup */
    TURN_ENDED,      /* it has its result; only a kept teardown may be left */
    TURN_SAME_TEST,  /* GLib must run this test next, */
    TURN_SUITE_START /* or this suite from its start */
} TurnState;

/* A turn is GLib's call of one case: setup, test and teardown. */
static struct {
    TurnState state;
    const PlanTest *test;
    const GTestCase *original;
    void *fixture_memory;
    Nanoseconds started;
    Code failed_fixture;
    uint32_t noted_failures;
    bool has_assertion;
    bool ends_program;
} turn;

/* The program's function that is running. */
static struct {
    GTestFixtureFunc function;
    Code fixture;
    pthread_t thread;
    bool is_running;
    jmp_buf place;
} call;

static struct {
    Tree tree;
    GlibSuite *suite; /* the open one */
    size_t next_suite;
    int attempt_failures; /* that GLib has counted */
    int discarded_failures;
    bool is_red;
    bool was_rolled_back; /* or may have been, since the last turn */
} run;

static StoredOutcome assertion;

static const Visit *visit_of(const PlanTest *test)
{
    return test->native;
}

/* Suites. */

static UnitTraits unit_begins(const PlanUnit *unit)
{
    (void)unit;
    run.attempt_failures = 0;
    return (UnitTraits){.machine_output = true};
}

static void attempt_begins(const PlanUnit *unit)
{
    run.was_rolled_back = !unit->in_place;
}

static void discard_attempt(const PlanUnit *unit)
{
    (void)unit;
    run.discarded_failures += run.attempt_failures;
    run.attempt_failures = 0;
}

/* Attempts that run in place share a test's data, so it is freed after the last. */
static bool keeps_data(const PlanTest *test)
{
    const PlanUnit *unit = test->unit != NULL ? test->unit : run.suite->plan.cases->unit;
    return unit->in_place && visit_of(test)->wrapped->teardown_frees_data;
}

static void free_kept_data(const PlanTest *test)
{
    const GTestCase *original = &visit_of(test)->wrapped->original;
    if (keeps_data(test) && !turn.ends_program)
        original->teardown(original->data, original->data);
}

static void unit_ended(const PlanUnit *unit, const UnitVerdict *verdict)
{
    (void)verdict;
    if (unit->test != NULL)
        free_kept_data(unit->test);
    for (size_t i = 0; unit->test == NULL && i < unit->cases->test_count; i++)
        free_kept_data(&unit->cases->tests[i]);
}

static void note_failure(void);

static const LoopAdapter adapter = {.before_exit = note_failure,
                                    .unit_ended = unit_ended,
                                    .unit_begins = unit_begins,
                                    .attempt_begins = attempt_begins,
                                    .discard_attempt = discard_attempt};

static void link_tests(const GlibSuite *suite, bool links)
{
    const PlanCase *owner = suite->plan.cases;
    for (const PlanTest *test = owner->tests; test < owner->tests + owner->test_count; test++)
        visit_of(test)->wrapped->test = links ? test : NULL;
}

/* Takes the steps that need no turn. It stops at the first that does, and at the start of a new attempt. */
static void finish_attempt(void)
{
    for (LoopAction action; (action = loop_step()->action) != LOOP_DONE && action != LOOP_BEGIN_CASE;) {
        if (action > LOOP_BEGIN_CASE)
            loop_pass(action);
        else
            loop_report(&(TestOutcome){.result = RESULT_SKIPPED}, NULL);
    }
}

static void close_suite(void)
{
    if (run.suite == NULL)
        return;
    /* Steps are left only if GLib has passed over tests, as when it cannot make their folders. */
    do {
        loop_stop();
        finish_attempt();
    } while (loop_pass(LOOP_BEGIN_CASE));
    run.is_red |= loop_state().is_red;
    link_tests(run.suite, false);
    run.suite = NULL;
}

static bool holds(const GlibSuite *suite, const WrappedCase *wrapped)
{
    for (size_t i = 0; i < suite->visits.count; i++) {
        if (suite->visits.items[i].is_planned && suite->visits.items[i].wrapped == wrapped)
            return true;
    }
    return false;
}

static void open_suite_of(const WrappedCase *wrapped)
{
    size_t index = run.next_suite;
    while (index < run.tree.suites.count && !holds(&run.tree.suites.items[index], wrapped))
        index++;
    if (index == run.tree.suites.count)
        return;
    close_suite();
    run.suite = &run.tree.suites.items[index];
    run.next_suite = index + 1;
    link_tests(run.suite, true);
    loop_begin(&run.suite->plan, &adapter);
}

static bool is_shuffled(void)
{
    const PlanCase *owner = run.suite->plan.cases;
    for (size_t i = 0; i < owner->test_count; i++) {
        if (loop_state().order[i] != &owner->tests[i])
            return true;
    }
    return false;
}

/* Results. */

static TestOutcome read_outcome(void)
{
    const GTestResult result = glib_result();
    TestOutcome outcome = {.result = result == G_TEST_RUN_SUCCESS ? RESULT_PASSED : RESULT_SKIPPED,
                           .message = glib_result_message()};
    if (result == G_TEST_RUN_FAILURE) {
        if (turn.has_assertion)
            outcome = assertion.outcome;
        outcome.result = turn.failed_fixture != NULL ? RESULT_ERROR : RESULT_FAILURE;
        outcome.message = outcome.message != NULL ? outcome.message : "g_test_fail() was called";
    }
    outcome.duration = clock_now() - turn.started;
    return outcome;
}

static void show(const TestOutcome *shown)
{
    Text line = {0};
    if (shown->file != NULL && shown->file[0] != '\0')
        text_printf(&line, "%s:%d: ", shown->file, shown->line);
    text_add(&line, shown->message != NULL ? shown->message : "");
    for (size_t i = 0; i < line.length; i++)
        line.bytes[i] = (char)(line.bytes[i] == '\n' ? ' ' : line.bytes[i]);
    if (result_is_bad(shown->result)) {
        /* This failure has ended its own attempt already, and the tests after it have results to show too. */
        glib_set_aborting(false);
        glib_set_result(G_TEST_RUN_FAILURE, text_string(&line));
    } else if (shown->result == RESULT_PASSED) {
        glib_set_result(G_TEST_RUN_SUCCESS, NULL);
    } else {
        glib_set_result(G_TEST_RUN_SKIPPED, line.length > 0 ? text_string(&line) : "not run");
    }
    text_release(&line);
}

static void begin_test(void)
{
    turn.state = TURN_RUNNING;
    turn.started = clock_now();
    turn.failed_fixture = NULL;
    turn.noted_failures = 0;
    turn.has_assertion = turn.ends_program = false;
}

/* `is_fatal`: GLib aborts if the test has failed. A test that is a unit ends its attempt here. */
static void end_test(bool is_fatal)
{
    const bool has_run = loop_step()->action != LOOP_SKIP_TEST;
    TestOutcome actual = has_run ? read_outcome() : (TestOutcome){.result = RESULT_SKIPPED};
    /* g_test_skip() and g_test_incomplete() take a failure back. */
    if (!result_is_bad(actual.result))
        step_withdraw_failures(turn.noted_failures);
    turn.ends_program = is_fatal && result_is_bad(actual.result) && !loop_state().is_fast_forward;
    if (turn.ends_program)
        loop_stop();
    loop_report(&actual, result_is_bad(actual.result) ? turn.failed_fixture : NULL);

    const LoopAction next = loop_step()->action;
    turn.state = next == LOOP_END_TEST || next == LOOP_TEARDOWN ? TURN_ENDED : TURN_SAME_TEST;
    const bool is_replaced = loop_state().is_replaced;
    const TestOutcome *shown = loop_state().shown;
    if (is_replaced && !turn.ends_program)
        show(shown);
}

/* A suite's attempt ends before GLib prints its last result, or aborts. */
static void leave_test(void)
{
    const PlanCase *owner = run.suite->plan.cases;
    loop_pass(LOOP_END_TEST);
    if (!turn.ends_program && turn.test != loop_state().order[owner->test_count - 1]) {
        run.attempt_failures += glib_result() == G_TEST_RUN_FAILURE;
        return;
    }
    finish_attempt();
    if (loop_pass(LOOP_BEGIN_CASE) && loop_pass(LOOP_BEGIN_TESTS)) {
        turn.state = owner->test_count > 1 ? TURN_SUITE_START : TURN_SAME_TEST;
        return;
    }
    close_suite();
    turn.state = TURN_IDLE;
    if (turn.ends_program)
        runner_leave();
}

/* The program's functions. */

/* So that the test cannot hide its failure by ending the program with status 0. */
static void note_failure(void)
{
    if (turn.state != TURN_RUNNING || glib_result() != G_TEST_RUN_FAILURE)
        return;
    step_note_message(read_outcome().message, true);
    turn.noted_failures++;
}

static void call_function(void)
{
    call.function(turn.fixture_memory, turn.original->data);
}

static void call_program(GTestFixtureFunc function, bool is_fixture)
{
    call.function = function;
    call.fixture = is_fixture ? (Code)function : NULL;
    call.thread = pthread_self();
    call.is_running = true;
    const bool had_failed = glib_result() == G_TEST_RUN_FAILURE;
    step_begin(run.suite->plan.cases, turn.test, call.fixture, NULL);
    note_failure();
    call_with_escape(call.place, call_function);
    call.is_running = false;
    if (!had_failed && glib_result() == G_TEST_RUN_FAILURE)
        turn.failed_fixture = call.fixture;
}

static void run_kept_teardown(void)
{
    const bool had_failed = glib_result() == G_TEST_RUN_FAILURE;
    turn.has_assertion = false;
    call_program(turn.original->teardown, true);
    KEEP_ERRNO;
    turn.failed_fixture = (Code)turn.original->teardown;
    const TestOutcome outcome =
        had_failed && !turn.has_assertion ? (TestOutcome){.result = RESULT_PASSED} : read_outcome();
    turn.ends_program = !had_failed && result_is_bad(outcome.result) && !glib_options.keeps_going;
    if (turn.ends_program)
        loop_stop();
    loop_report(&outcome, NULL);
}

bool glib_is_in_test(void)
{
    return turn.test != NULL && runner_owns_process();
}

/* If not, the abort that follows counts as a crash, unless the test catches it. */
static bool may_end_test_here(void)
{
    struct sigaction on_abort;
    return turn.state == TURN_RUNNING && call.is_running && pthread_equal(call.thread, pthread_self()) &&
           sigaction(SIGABRT, NULL, &on_abort) == 0 && on_abort.sa_handler == SIG_DFL;
}

void glib_assertion_failed(const TestOutcome *outcome, bool is_fatal)
{
    debugger_offer();
    const bool goes_on = !is_fatal && turn.state == TURN_RUNNING;
    step_note_message(outcome->message, goes_on);
    turn.noted_failures += goes_on;
    if (!__atomic_exchange_n(&turn.has_assertion, true, __ATOMIC_RELAXED))
        outcome_store(&assertion, outcome);
    if (!is_fatal || !may_end_test_here())
        return;
    if (glib_result() != G_TEST_RUN_FAILURE)
        turn.failed_fixture = call.fixture;
    glib_set_result(G_TEST_RUN_FAILURE, NULL);
    end_test(true);
    if (turn.state == TURN_ENDED && turn.ends_program)
        leave_test();
    if (turn.state != TURN_IDLE)
        escape_to(call.place);
}

/* The wrappers. */

static bool renew_folders(void)
{
    const bool is_due = run.was_rolled_back;
    run.was_rolled_back = false;
    return is_due && glib_folders_renew();
}

static void begin_turn(const WrappedCase *wrapped, void *fixture)
{
    KEEP_ERRNO;
    turn.state = TURN_IDLE;
    wrapped->native->teardown = run.tree.wrappers.teardown;
    if (!steering_begin_turn())
        return;
    glib_set_aborting(true);
    if (wrapped->test == NULL)
        open_suite_of(wrapped);
    if (wrapped->test == NULL) {
        glib_set_result(G_TEST_RUN_SKIPPED, "left out by REPEAT_ONLY");
        return;
    }
    tree_show_pruned(&run.tree, true);
    turn.test = wrapped->test;
    turn.original = &wrapped->original;
    turn.fixture_memory = wrapped->original.fixture_size > 0 ? fixture : wrapped->original.data;

    const bool is_first = !run.suite->has_begun;
    run.suite->has_begun = true;
    if (is_first && loop_pass(LOOP_BEGIN_CASE) && loop_step()->action == LOOP_BEGIN_TESTS && is_shuffled()) {
        loop_pass(LOOP_BEGIN_TESTS);
        renew_folders();
        turn.state = TURN_SUITE_START;
        return;
    }
    loop_seek(turn.test);
    if (loop_step()->test != turn.test) {
        glib_set_result(G_TEST_RUN_SKIPPED, "not run");
        return;
    }
    begin_test();
    if (renew_folders())
        turn.state = TURN_SAME_TEST;
}

static void on_setup(void *fixture, const void *wrapped)
{
    begin_turn(wrapped, fixture);
    if (turn.state != TURN_RUNNING || loop_step()->action == LOOP_SKIP_TEST || turn.original->setup == NULL)
        return;
    const bool is_kept = loop_step()->action == LOOP_SETUP;
    call_program(turn.original->setup, true);
    KEEP_ERRNO;
    if (!is_kept || turn.state != TURN_RUNNING)
        return;
    if (glib_result() == G_TEST_RUN_FAILURE) {
        end_test(!glib_options.keeps_going);
        return;
    }
    loop_report(&(TestOutcome){.result = RESULT_PASSED}, NULL);
    loop_step();
    begin_test();
}

static void on_test(void *fixture, const void *wrapped)
{
    (void)fixture;
    (void)wrapped;
    const GTestResult after_setup = glib_result();
    while (turn.state == TURN_RUNNING) {
        const bool keeps_setup = loop_step()->action >= LOOP_RUN_TEST && loop_state().keeps_setups;
        if (loop_step()->action == LOOP_RUN_TEST)
            call_program(turn.original->test, false);
        if (!keeps_setup)
            return;
        /* GLib would free the kept setup's memory at the end of the turn, so all attempts are made in it. */
        KEEP_ERRNO;
        if (turn.state == TURN_RUNNING)
            end_test(!glib_options.keeps_going);
        if (turn.state == TURN_SAME_TEST) {
            glib_set_result(after_setup, NULL);
            begin_test();
        }
    }
}

static void on_teardown(void *fixture, const void *wrapped)
{
    (void)fixture;
    (void)wrapped;
    if (turn.state == TURN_RUNNING && loop_step()->action == LOOP_RUN_TEST &&
        turn.original->teardown != NULL && !keeps_data(turn.test))
        call_program(turn.original->teardown, true);
    else if (turn.state == TURN_ENDED && loop_step()->action == LOOP_TEARDOWN)
        run_kept_teardown();

    KEEP_ERRNO;
    if (turn.state == TURN_RUNNING)
        end_test(!glib_options.keeps_going);
    if (turn.state == TURN_ENDED)
        leave_test();
    if (turn.test == NULL)
        return;
    tree_show_pruned(&run.tree, false);
    if (turn.state == TURN_SAME_TEST)
        steer_to_same_test(visit_of(turn.test));
    if (turn.state == TURN_SUITE_START)
        steer_to_suite_start(&run.tree, run.suite);
    turn.state = TURN_IDLE;
    turn.test = NULL;
}

void glib_run_begin(GTestSuite *root)
{
    KEEP_ERRNO;
    tree_plan(&run.tree, root, &(GTestCase){.setup = on_setup, .test = on_test, .teardown = on_teardown});
}

int glib_run_end(int failures, bool tree_is_freed)
{
    KEEP_ERRNO;
    close_suite();
    tree_release(&run.tree, tree_is_freed);
    if (failures != GLIB_ALL_SKIPPED)
        failures = failures > run.discarded_failures ? failures - run.discarded_failures : 0;
    return run.is_red && (failures == 0 || failures == GLIB_ALL_SKIPPED) ? 1 : failures;
}
