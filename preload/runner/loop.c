/* Each stage does a little and names the next. One that has a step for the adapter yields it first. */
#include "preload/runner/adapter.h"

#include "preload/base/keep_errno.h"
#include "preload/ipc/session.h"
#include "preload/runner/attempt.h"
#include "preload/runner/exit_watch.h"
#include "preload/runner/order.h"
#include "preload/runner/progress.h"

typedef void (*Stage)(void);

/* A walk over some fixtures, which stops at the first that fails. */
typedef struct Walk {
    LoopAction action;
    const PlanTest *test;
    const Code *next;
    const Code *end;
    Stage then;
    bool has_failed;
} Walk;

static struct {
    const PlanSuite *suite;
    const LoopAdapter *adapter;
    Stage stage;
    LoopStep step;
    bool has_step;
    Walk walk;

    const PlanCase **cases; /* in this attempt's order */
    const PlanTest **tests;
    size_t case_index;
    size_t test_index;
    PlanFixtures fixtures; /* of the case */
    bool runs_tests;
    bool owes_teardowns;

    const PlanUnit *unit; /* the open one */
    size_t kept_setups;
    size_t early_setups; /* those of the test that have run as steps, kept or not */
    bool is_stopped;
    bool is_red;
    bool is_replaced;
} loop;

static StoredOutcome shown_result;
/* At process scope, serial mode reaches across the tests of a suite that are planned one at a time. */
static Key abandoned_suite;

static void next_case(void);
static void begin_case(void);
static void run_later_setups(void);
static void next_test(void);
static void attempt_test(void);

static const PlanCase *current_case(void)
{
    return loop.cases[loop.case_index];
}

static const PlanTest *current_test(void)
{
    return loop.tests[loop.test_index];
}

static void yield(LoopAction action, const PlanTest *test, Stage then)
{
    loop.step =
        (LoopStep){.action = action, .owner = action != LOOP_DONE ? current_case() : NULL, .test = test};
    loop.has_step = true;
    loop.stage = then;
}

static void walk_on(void)
{
    if (loop.walk.has_failed || loop.walk.next == loop.walk.end) {
        loop.stage = loop.walk.then;
        return;
    }
    if (loop.walk.test == NULL)
        progress_fixture_started();
    yield(loop.walk.action, loop.walk.test, walk_on);
    loop.step.fixture = *loop.walk.next++;
}

static void walk(LoopAction action, const PlanTest *test, size_t first, size_t end, Stage then)
{
    const PlanFixtures *fixtures = test != NULL ? &test->fixtures : &loop.fixtures;
    const Code *all = action == LOOP_SETUP ? fixtures->setups : fixtures->teardowns;
    loop.walk =
        first < end ? (Walk){action, test, all + first, all + end, then, false} : (Walk){.then = then};
    loop.stage = walk_on;
}

/* The teardowns that go with the first `setups` setups. */
static void walk_last_teardowns(const PlanTest *test, size_t setups, Stage then)
{
    const PlanFixtures *fixtures = test != NULL ? &test->fixtures : &loop.fixtures;
    const size_t count = fixtures->teardown_count;
    walk(LOOP_TEARDOWN, test, count - plan_kept_teardowns(fixtures, setups), count, then);
}

static bool calls_nothing(void)
{
    return attempt_is_replay() || (loop.unit != NULL && attempt_skips_the_rest()) || loop.is_stopped;
}

static bool runs_tests(void)
{
    return loop.runs_tests && !calls_nothing();
}

/* Units. */

static void begin_attempt(void)
{
    loop.is_stopped = false;
    if (loop.adapter->attempt_begins != NULL)
        loop.adapter->attempt_begins(loop.unit);
}

static void begin_unit(const PlanUnit *unit)
{
    loop.unit = unit;
    loop.kept_setups = 0;
    unit_begin(unit, loop.adapter->unit_begins != NULL ? loop.adapter->unit_begins(unit) : (UnitTraits){0});
    if (loop.suite->is_continued && abandoned_suite == key_of(loop.suite->name))
        attempt_note_failure();
    begin_attempt();
}

static bool has_setups_to_keep(const PlanUnit *unit)
{
    return unit != NULL && unit->kept_setups > 0 && loop.kept_setups == 0 && !attempt_is_replay();
}

static void keep_setups(void)
{
    if (!unit_keep_setups())
        return;
    loop.kept_setups = loop.unit->kept_setups;
    begin_attempt();
}

/* True when the next attempt has begun in place. */
static bool end_attempt(void)
{
    const PlanUnit *unit = loop.unit;
    if (session.settings.scope == SCOPE_PROCESS)
        abandoned_suite = attempt_skips_the_rest() ? key_of(loop.suite->name) : 0;
    progress_check_attempt(unit->cases);
    if (unit_end_attempt()) {
        if (loop.adapter->discard_attempt != NULL)
            loop.adapter->discard_attempt(unit);
        begin_attempt();
        return true;
    }
    loop.unit = NULL;
    const UnitVerdict verdict = unit_verdict(unit);
    loop.is_red |= verdict.is_red;
    if (loop.adapter->unit_ended != NULL)
        loop.adapter->unit_ended(unit, &verdict);
    return false;
}

/* One test, and its attempts if it is a unit. */

static void leave_test(void)
{
    if (current_test()->unit != NULL)
        loop.kept_setups = 0;
    yield(LOOP_END_TEST, current_test(), next_test);
    loop.test_index++;
}

static void end_test_attempt(void)
{
    const PlanTest *test = current_test();
    if (test->unit != NULL && end_attempt())
        loop.stage = attempt_test;
    else
        walk_last_teardowns(test, test->unit != NULL && !loop.is_stopped ? loop.kept_setups : 0, leave_test);
}

static bool tears_down_apart(void)
{
    return loop.kept_setups > 0 || loop.adapter->may_fork_tests;
}

static void after_test(void)
{
    const bool owes_teardowns = loop.kept_setups == 0 && tears_down_apart() && !loop.is_stopped;
    walk_last_teardowns(current_test(), owes_teardowns ? loop.early_setups : 0, end_test_attempt);
}

static void run_test(void)
{
    const PlanTest *test = current_test();
    if (!runs_tests() || (test->why_muted != NULL && !progress_begin_muted_test(test))) {
        yield(LOOP_SKIP_TEST, test, end_test_attempt);
        return;
    }
    progress_test_started(test);
    yield(LOOP_RUN_TEST, test, after_test);
    loop.step.skipped_setups = loop.early_setups;
    loop.step.skipped_teardowns =
        tears_down_apart() ? plan_kept_teardowns(&test->fixtures, loop.early_setups) : 0;
}

static void after_early_setups(void)
{
    loop.stage = loop.walk.has_failed ? end_test_attempt : run_test;
    if (loop.walk.has_failed)
        return;
    loop.early_setups = loop.unit->kept_setups;
    keep_setups();
}

static void attempt_test(void)
{
    const PlanTest *test = current_test();
    loop.early_setups = test->unit != NULL ? loop.kept_setups : 0;
    if (has_setups_to_keep(test->unit))
        walk(LOOP_SETUP, test, 0, test->unit->kept_setups, after_early_setups);
    else
        loop.stage = run_test;
}

/* One case, and the attempts of the unit that it belongs to. */

static size_t first_case_of(const PlanUnit *unit)
{
    return (size_t)(unit->cases - loop.suite->cases);
}

static void begin_case_attempt(void)
{
    loop.case_index = first_case_of(loop.unit);
    for (size_t i = 0; i < loop.unit->case_count; i++)
        loop.cases[loop.case_index + i] = &loop.unit->cases[i];
    order_cases(loop.cases + loop.case_index, loop.unit->case_count);
    loop.stage = begin_case;
}

static void after_case(void)
{
    const PlanUnit *unit = loop.unit;
    loop.case_index++;
    if (unit != NULL && loop.case_index < first_case_of(unit) + unit->case_count)
        loop.stage = begin_case;
    else
        loop.stage = unit != NULL && end_attempt() ? begin_case_attempt : next_case;
}

static void leave_case(void)
{
    loop.kept_setups = 0;
    yield(LOOP_END_CASE, NULL, after_case);
}

/* With kept setups the attempts lie within the case, and the teardowns that go with them follow the last. */
static void after_teardowns(void)
{
    if (loop.kept_setups > 0 && end_attempt())
        loop.stage = run_later_setups;
    else
        walk_last_teardowns(NULL, loop.is_stopped ? 0 : loop.kept_setups, leave_case);
}

static void refresh_fixtures(void)
{
    if (loop.adapter->fixtures_now != NULL)
        loop.fixtures = loop.adapter->fixtures_now(current_case());
}

static void run_teardowns(void)
{
    refresh_fixtures();
    const size_t count = loop.fixtures.teardown_count - plan_kept_teardowns(&loop.fixtures, loop.kept_setups);
    walk(LOOP_TEARDOWN, NULL, 0, loop.owes_teardowns && !loop.is_stopped ? count : 0, after_teardowns);
}

static void next_test(void)
{
    const PlanCase *owner = current_case();
    /* No unit is begun for a test that cannot be reached. */
    if (loop.test_index == owner->test_count ||
        (owner->unit == NULL && (!loop.runs_tests || loop.is_stopped))) {
        yield(LOOP_END_TESTS, NULL, run_teardowns);
        return;
    }
    if (current_test()->unit != NULL)
        begin_unit(current_test()->unit);
    loop.stage = attempt_test;
}

static void order_as_planned(void)
{
    for (size_t i = 0; i < current_case()->test_count; i++)
        loop.tests[i] = &current_case()->tests[i];
    loop.test_index = 0;
}

static void begin_tests(void)
{
    order_as_planned();
    if (loop.runs_tests && current_case()->unit != NULL && !loop.adapter->has_fixed_order)
        order_tests(loop.tests, current_case()->test_count);
    yield(LOOP_BEGIN_TESTS, NULL, next_test);
}

static void after_setups(void)
{
    const AfterFailedSetup way = loop.adapter->after_failed_setup;
    loop.runs_tests = !loop.walk.has_failed || way == FAILED_SETUP_GOES_ON;
    loop.owes_teardowns = !loop.walk.has_failed || way != FAILED_SETUP_ENDS_CASE;
    loop.stage = begin_tests;
}

static void run_setups_from(size_t first)
{
    loop.runs_tests = loop.owes_teardowns = false;
    if (calls_nothing())
        loop.stage = begin_tests;
    else
        walk(LOOP_SETUP, NULL, first, loop.fixtures.setup_count, after_setups);
}

static void run_later_setups(void)
{
    run_setups_from(loop.kept_setups);
}

static void after_setups_to_keep(void)
{
    if (loop.walk.has_failed) {
        loop.stage = after_setups;
        return;
    }
    keep_setups();
    run_setups_from(loop.unit->kept_setups);
}

static void run_setups(void)
{
    if (has_setups_to_keep(loop.unit))
        walk(LOOP_SETUP, NULL, 0, loop.unit->kept_setups, after_setups_to_keep);
    else
        loop.stage = run_later_setups;
}

static void begin_case(void)
{
    loop.fixtures = current_case()->fixtures;
    refresh_fixtures();
    order_as_planned();
    yield(LOOP_BEGIN_CASE, NULL, run_setups);
}

static void next_case(void)
{
    if (loop.case_index == loop.suite->case_count || loop.is_stopped) {
        yield(LOOP_DONE, NULL, next_case);
        return;
    }
    loop.cases[loop.case_index] = &loop.suite->cases[loop.case_index];
    loop.stage = current_case()->unit != NULL ? begin_case_attempt : begin_case;
    if (current_case()->unit != NULL)
        begin_unit(current_case()->unit);
}

void loop_begin(PlanSuite *suite, const LoopAdapter *adapter)
{
    KEEP_ERRNO;
    size_t most_tests = 0;
    for (const PlanCase *owner = suite->cases; owner < suite->cases + suite->case_count; owner++)
        most_tests = owner->test_count > most_tests ? owner->test_count : most_tests;
    loop = (__typeof__(loop)){.suite = suite, .adapter = adapter, .stage = next_case};
    exit_watch_set_check(adapter->before_exit);
    loop.cases = arena_alloc(&suite->arena, suite->case_count, sizeof(const PlanCase *));
    loop.tests = arena_alloc(&suite->arena, most_tests, sizeof(const PlanTest *));
}

const LoopStep *loop_step(void)
{
    KEEP_ERRNO;
    while (!loop.has_step)
        loop.stage();
    return &loop.step;
}

bool loop_pass(LoopAction marker)
{
    loop.has_step = loop_step()->action != marker;
    return !loop.has_step;
}

bool loop_resolve_test(TestOutcome *actual, TestOutcome *shown)
{
    *shown = *actual;
    const bool is_replaced = progress_resolve_result(loop.step.test, actual, shown);
    loop.is_replaced = is_replaced || loop.step.action == LOOP_SKIP_TEST;
    outcome_store(&shown_result, shown);
    *shown = shown_result.outcome;
    return is_replaced;
}

void loop_end_test(const TestOutcome *actual, Code fixture)
{
    loop.has_step = false;
    loop.walk.has_failed = loop.step.action == LOOP_SETUP;
    if (loop.step.action == LOOP_SKIP_TEST)
        progress_test_unreached(loop.step.test);
    else
        progress_test_ended(loop.step.test, actual, fixture);
}

void loop_report(const TestOutcome *outcome, Code fixture)
{
    const LoopStep *step = &loop.step;
    const bool is_bad = result_is_bad(outcome->result);
    const bool ends_test =
        step->action == LOOP_SETUP ? is_bad && step->test != NULL : step->action != LOOP_TEARDOWN;
    if (ends_test) {
        TestOutcome actual = *outcome;
        loop_resolve_test(&actual, &(TestOutcome){0});
        loop_end_test(&actual, step->fixture != NULL ? step->fixture : fixture);
        return;
    }
    loop.has_step = false;
    loop.walk.has_failed = is_bad;
    if (is_bad)
        progress_fixture_failed(step->owner, step->fixture, outcome,
                                step->action == LOOP_SETUP || step->test != NULL ||
                                    loop.adapter->counts_failed_teardown);
}

void loop_seek(const PlanTest *test)
{
    if (loop.step.action == LOOP_BEGIN_TESTS || loop.step.action == LOOP_END_TEST)
        loop.has_step = false;
    if (loop.has_step || loop.stage != next_test)
        return;
    for (; loop.test_index < current_case()->test_count && current_test() != test; loop.test_index++) {
        if (loop.unit != NULL)
            progress_test_unreached(current_test());
    }
}

void loop_stop(void)
{
    loop.is_stopped = true;
}

void loop_report_unplanned(const PlanCase *owner, Code code, const TestOutcome *outcome)
{
    progress_fixture_failed(owner, code, outcome, true);
}

void loop_report_global(const TestOutcome *outcome)
{
    /* There the exit status shows it, and each attempt is a whole start. */
    if (session.settings.scope != SCOPE_PROCESS)
        progress_fixture_failed(&(PlanCase){.id = ""}, NULL, outcome, true);
}

Result loop_recorded_result(const PlanTest *test)
{
    TestOutcome actual = {.result = RESULT_SKIPPED};
    TestOutcome recorded;
    return progress_resolve_result(test, &actual, &recorded) ? recorded.result : RESULT_SKIPPED;
}

bool loop_will_accept(void)
{
    return attempt_will_be_accepted();
}

LoopState loop_state(void)
{
    return (LoopState){.order = loop.tests,
                       .shown = &shown_result.outcome,
                       .is_replaced = loop.is_replaced,
                       .runs_tests = runs_tests(),
                       .keeps_setups = loop.kept_setups > 0,
                       .is_red = loop.is_red,
                       .is_replay = attempt_is_replay(),
                       .is_fast_forward = attempt_is_fast_forward(),
                       .fixture_may_fail = attempt_had_outside_failure(),
                       .may_be_discarded = attempt_may_be_discarded(),
                       .rolls_back_files = attempt_rolls_back_files(),
                       .mutes_reports = attempt_mutes_reports()};
}

void loop_run_step(void)
{
    const LoopStep *step = loop_step();
    if (step->action >= LOOP_BEGIN_CASE) {
        if (step->action == LOOP_END_TEST)
            loop.adapter->publish(step->test, &shown_result.outcome, loop.is_replaced);
        loop.has_step = false;
        return;
    }
    TestOutcome outcome = {.result = RESULT_SKIPPED};
    Code fixture = NULL;
    if (step->action != LOOP_SKIP_TEST) {
        step_begin(step->owner, step->test, step->fixture, NULL);
        const Nanoseconds started = clock_now();
        outcome = step->action == LOOP_RUN_TEST ? loop.adapter->run_test(step, &fixture)
                                                : loop.adapter->run_fixture(step);
        if (outcome.duration == 0)
            outcome.duration = clock_now() - started;
    }
    loop_report(&outcome, fixture);
}

void loop_run_test(void)
{
    for (LoopAction action = LOOP_BEGIN_CASE; action != LOOP_END_TEST && action != LOOP_DONE; loop_run_step())
        action = loop_step()->action;
}
