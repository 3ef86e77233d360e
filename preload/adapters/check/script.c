/*
 * Each stage does a little and names the next. One that fills the slot gives the runner its turn first.
 *
 * An attempt of a suite or case unit goes through its cases; one of a test unit lies within a case. Either
 * way the setups that are kept come before the point that the unit goes back to, and their teardowns after.
 */
#include "preload/adapters/check/script.h"

#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/outcome.h"
#include "preload/adapters/check/slot.h"
#include "preload/runner/engine.h"

typedef struct Next {
    struct Next (*stage)(void); /* NULL at the end of the run */
    bool has_filled_slot;
} Next;

/* A walk over some of a case's or a test's fixtures. */
typedef struct Walk {
    const Code *next;
    const Code *end;
    Next (*then)(void);
    const TestResult *failure;
} Walk;

static struct {
    SRunner *runner;
    const Selection *selection;
    Next (*stage)(void);

    unsigned next_suite;
    const Suite *suite;
    unsigned planned_cases;
    PlanSuite plan;
    PlanCase **cases; /* in this attempt's order */
    PlanTest **tests;
    size_t case_index;
    size_t test_index;
    unsigned extra_registration;
    int64_t extra_count; /* how many of its indexes have run */

    OpenUnit unit;
    size_t kept_setups;  /* of the open unit, once it has kept them */
    size_t early_setups; /* the test's checked setups that have run in the runner */
    Walk walk;
    Nanoseconds test_started;
} script;

static Next next_suite(void);
static Next next_case(void);
static Next begin_case_attempt(void);
static Next next_test(void);
static Next attempt_test(void);
static Next end_case(void);

static Next go(Next (*stage)(void))
{
    return (Next){stage, false};
}

static Next after_slot(Next (*stage)(void))
{
    return (Next){stage, true};
}

static PlanCase *current_case(void)
{
    return script.cases[script.case_index];
}

static const CaseOrigin *origin(void)
{
    return current_case()->native;
}

static PlanTest *current_test(void)
{
    return script.tests[script.test_index];
}

static Next walk_setups(void);

static Next after_setup(void)
{
    script.walk.failure = slot_take_result();
    if (script.walk.failure != NULL)
        return go(script.walk.then);
    script.walk.next++;
    return go(walk_setups);
}

/* Stops at the first that fails, with `next` on it. */
static Next walk_setups(void)
{
    if (script.walk.next == script.walk.end)
        return go(script.walk.then);
    const bool is_for_test = script.unit.plan != NULL && script.unit.plan->test != NULL;
    step_begin(current_case(), is_for_test ? current_test() : NULL, *script.walk.next, false);
    slot_fill_setup(origin()->tcase, *script.walk.next);
    return after_slot(after_setup);
}

static Next walk_teardowns(void);

static Next after_teardown(void)
{
    if (slot_teardown_has_returned()) {
        script.walk.next++;
        return go(walk_teardowns);
    }
    progress_fixture_failed(current_case(), *script.walk.next,
                            &(TestOutcome){.result = RESULT_ERROR, .message = "An assertion failed"}, false);
    return go(script.walk.then);
}

static Next walk_teardowns(void)
{
    if (script.walk.next == script.walk.end)
        return go(script.walk.then);
    step_begin(current_case(), NULL, *script.walk.next, false);
    slot_fill_teardown(origin()->tcase, *script.walk.next);
    return after_slot(after_teardown);
}

static Next walk(Next (*walker)(void), const Code *fixtures, size_t first, size_t end, Next (*then)(void))
{
    script.walk = (Walk){.next = fixtures + first, .end = fixtures + end, .then = then};
    return go(walker);
}

/* One test, and its attempts if it is a unit. */

static Next leave_test(void)
{
    if (script.walk.failure != NULL)
        outcome_of_loose_failure(script.runner, current_case(), *script.walk.next, script.walk.failure);
    script.test_index++;
    return go(next_test);
}

/* As setups, because a failed teardown would end the runner. */
static Next walk_early_teardowns(Next (*then)(void))
{
    const PlanFixtures *fixtures = &current_test()->fixtures;
    const size_t early = plan_kept_teardowns(fixtures, script.early_setups);
    script.early_setups = 0;
    return walk(walk_setups, fixtures->teardowns, fixtures->teardown_count - early, fixtures->teardown_count,
                then);
}

static Next end_test_attempt(void)
{
    if (script.walk.failure != NULL)
        outcome_of_loose_failure(script.runner, current_case(), *script.walk.next, script.walk.failure);
    script.walk.failure = NULL;
    if (current_test()->unit == NULL)
        return go(leave_test);
    if (unit_end_attempt(&script.unit))
        return go(attempt_test);
    script.kept_setups = 0;
    return walk_early_teardowns(leave_test);
}

static Next after_test(void)
{
    outcome_of_test(script.runner, current_test(), slot_take_result(), NULL,
                    clock_now() - script.test_started);
    script.walk.failure = NULL;
    return script.kept_setups == 0 ? walk_early_teardowns(end_test_attempt) : go(end_test_attempt);
}

static Next run_test(void)
{
    const PlanTest *test = current_test();
    script.walk.failure = NULL;
    if (engine_is_replaying() || engine_skips_the_rest()) {
        outcome_pass_over(script.runner, current_case(), test);
        return go(end_test_attempt);
    }
    progress_test_started(test);
    logs_test_starts(current_case()->name, test->name);
    const bool forks = slot_fill_test(origin()->tcase, test->native, test->loop_index, script.early_setups,
                                      plan_kept_teardowns(&test->fixtures, script.early_setups));
    step_begin(current_case(), test, NULL, forks);
    script.test_started = clock_now();
    return after_slot(after_test);
}

static Next after_early_setups(void)
{
    const PlanTest *test = current_test();
    TestResult *failure = (TestResult *)script.walk.failure;
    if (failure != NULL) {
        failure->test_name = test->name;
        failure->iteration = test->loop_index;
        outcome_of_test(script.runner, test, failure, *script.walk.next, 0);
        script.walk.failure = NULL;
        return go(end_test_attempt);
    }
    script.early_setups = test->unit->kept_setups;
    script.kept_setups = unit_keep_setups(&script.unit) ? script.early_setups : 0;
    return go(run_test);
}

/* A checked setup that is to be kept runs in the runner, where it outlives the test's process. */
static Next attempt_test(void)
{
    const PlanTest *test = current_test();
    if (test->unit == NULL || test->unit->kept_setups == 0 || script.kept_setups > 0 || engine_is_replaying())
        return go(run_test);
    return walk(walk_setups, test->fixtures.setups, 0, test->unit->kept_setups, after_early_setups);
}

/* Tests that a fixture has registered since the plan was made. They count, but as the case's rather than by
 * name. */

static Next next_extra_test(void);

static Next after_extra_test(void)
{
    const TestResult *result = slot_take_result();
    step_end(&(TestOutcome){0});
    if (result->kind != KIND_PASS)
        outcome_of_loose_failure(script.runner, current_case(), NULL, result);
    logs_catch_up();
    return go(next_extra_test);
}

static Next next_extra_test(void)
{
    const TCase *tcase = origin()->tcase;
    const PlanFixtures *fixtures = &current_case()->fixtures;
    if (engine_is_replaying())
        return go(end_case);
    if (script.extra_registration >= tcase->tests->count || engine_skips_the_rest())
        return walk(walk_teardowns, fixtures->teardowns, 0,
                    fixtures->teardown_count - plan_kept_teardowns(fixtures, script.kept_setups), end_case);
    const Registration *registration = tcase->tests->items[script.extra_registration];
    const int64_t index = registration->any.loop_start + script.extra_count++;
    if (index >= registration->any.loop_end) {
        script.extra_registration++;
        script.extra_count = 0;
        return go(next_extra_test);
    }
    const TestFacts facts = registration_facts(registration);
    logs_test_starts(tcase->name, facts.name);
    step_begin(current_case(), NULL, facts.function, slot_fill_test(tcase, registration, (int)index, 0, 0));
    return after_slot(after_extra_test);
}

static Next next_test(void)
{
    if (script.test_index == current_case()->test_count) {
        script.extra_registration = origin()->planned_registrations;
        script.extra_count = 0;
        return go(next_extra_test);
    }
    if (current_test()->unit != NULL)
        unit_begin(&script.unit, current_test()->unit);
    return go(attempt_test);
}

/* One case, and the attempts of the unit that it belongs to. */

static Next pass_over_case(void)
{
    const PlanCase *owner = current_case();
    for (size_t i = 0; owner->unit != NULL && i < owner->test_count; i++)
        outcome_pass_over(script.runner, owner, &owner->tests[i]);
    return go(end_case);
}

static Next begin_tests(void)
{
    PlanCase *owner = current_case();
    if (script.walk.failure != NULL) {
        outcome_of_loose_failure(script.runner, owner, *script.walk.next, script.walk.failure);
        return go(pass_over_case);
    }
    for (size_t i = 0; i < owner->test_count; i++)
        script.tests[i] = &owner->tests[i];
    if (owner->unit != NULL)
        engine_shuffle(script.tests, owner->test_count, sizeof(PlanTest *));
    script.test_index = 0;
    return go(next_test);
}

static Next walk_later_setups(size_t first)
{
    const PlanFixtures *fixtures = &current_case()->fixtures;
    if (engine_is_replaying() || engine_skips_the_rest())
        return go(pass_over_case);
    return walk(walk_setups, fixtures->setups, first, fixtures->setup_count, begin_tests);
}

static Next after_setups_to_keep(void)
{
    const size_t count = script.unit.plan->kept_setups;
    if (script.walk.failure != NULL)
        return go(begin_tests);
    script.kept_setups = unit_keep_setups(&script.unit) ? count : 0;
    return walk_later_setups(count);
}

static Next begin_case(void)
{
    const PlanUnit *unit = current_case()->unit;
    if (unit == NULL || unit->kept_setups == 0 || script.kept_setups > 0 || engine_is_replaying())
        return walk_later_setups(script.kept_setups);
    return walk(walk_setups, current_case()->fixtures.setups, 0, unit->kept_setups, after_setups_to_keep);
}

static size_t first_case_of(const PlanUnit *unit)
{
    return (size_t)(unit->cases - script.plan.cases);
}

static Next begin_case_attempt(void)
{
    const PlanUnit *unit = script.unit.plan;
    script.case_index = first_case_of(unit);
    for (size_t i = 0; i < unit->case_count; i++)
        script.cases[script.case_index + i] = &unit->cases[i];
    engine_shuffle(script.cases + script.case_index, unit->case_count, sizeof(PlanCase *));
    return go(begin_case);
}

static Next leave_case(void)
{
    script.case_index++;
    return go(next_case);
}

static Next end_case(void)
{
    const PlanUnit *unit = current_case()->unit;
    if (unit == NULL)
        return go(leave_case);
    if (script.case_index + 1 < first_case_of(unit) + unit->case_count) {
        script.case_index++;
        return go(begin_case);
    }
    if (unit_end_attempt(&script.unit))
        return go(begin_case_attempt);
    const PlanFixtures *fixtures = &current_case()->fixtures;
    const size_t kept = plan_kept_teardowns(fixtures, script.kept_setups);
    script.kept_setups = 0;
    return walk(walk_teardowns, fixtures->teardowns, fixtures->teardown_count - kept,
                fixtures->teardown_count, leave_case);
}

static Next plan_cases(void)
{
    arena_release(&script.plan.arena);
    if (script.planned_cases == script.suite->cases->count)
        return go(next_suite);
    selection_plan(script.selection, script.suite, script.planned_cases, &script.plan);
    script.planned_cases = script.suite->cases->count;
    size_t most_tests = 0;
    for (size_t i = 0; i < script.plan.case_count; i++)
        most_tests =
            script.plan.cases[i].test_count > most_tests ? script.plan.cases[i].test_count : most_tests;
    script.cases = arena_alloc(&script.plan.arena, script.plan.case_count, sizeof(PlanCase *));
    script.tests = arena_alloc(&script.plan.arena, most_tests, sizeof(PlanTest *));
    script.case_index = 0;
    return go(next_case);
}

static Next next_case(void)
{
    /* A fixture may have added cases to the suite. */
    if (script.case_index == script.plan.case_count)
        return go(plan_cases);
    script.cases[script.case_index] = &script.plan.cases[script.case_index];
    if (current_case()->unit == NULL)
        return go(begin_case);
    unit_begin(&script.unit, current_case()->unit);
    return go(begin_case_attempt);
}

static Next next_suite(void)
{
    const List *suites = script.runner->suites;
    while (script.next_suite < suites->count &&
           !selection_starts(script.selection, suites->items[script.next_suite]))
        script.next_suite++;
    if (script.next_suite == suites->count)
        return go(NULL);
    if (script.suite != NULL) {
        logs_suite(script.suite, LOG_SUITE_ENDS);
        logs_suite(suites->items[script.next_suite], LOG_SUITE_STARTS);
    }
    script.suite = suites->items[script.next_suite++];
    script.planned_cases = 0;
    return go(plan_cases);
}

void script_begin(SRunner *runner, const Selection *selection)
{
    script = (__typeof__(script)){
        .runner = runner, .selection = selection, .stage = next_suite, .unit.runner = runner};
}

bool script_go_on(void)
{
    Next next = go(script.stage);
    while (next.stage != NULL && !next.has_filled_slot)
        next = next.stage();
    script.stage = next.stage;
    return next.stage != NULL;
}
