#include "preload/adapters/cmocka/legacy_plan.h"

#include "preload/runner/adapter.h"

enum { STEPS_WITH_FIXTURES = 3 };

static PlanFixtures plan_fixtures(Arena *arena, const UnitTest *setup, const UnitTest *teardown)
{
    return plan_fixture_pair(arena, setup != NULL ? (Code)setup->function : NULL,
                             teardown != NULL ? (Code)teardown->function : NULL);
}

static bool is_step(const UnitTest *step, StepKind kind)
{
    return step->function != NULL && step->kind == kind;
}

/* The steps that a test takes up in the list, whether or not ONLY has left it out; 0 for any other step. */
static size_t steps_of_test_at(const LegacyPlan *plan, const UnitTest *step)
{
    const bool has_fixtures =
        !plan->is_group && plan->listed + plan->listed_count - step >= STEPS_WITH_FIXTURES &&
        is_step(step, STEP_SETUP) && is_step(step + 1, STEP_TEST) && is_step(step + 2, STEP_TEARDOWN);
    return has_fixtures ? STEPS_WITH_FIXTURES : is_step(step, STEP_TEST);
}

static void add_test(LegacyPlan *plan, const UnitTest *first, size_t step_count)
{
    Arena *arena = &plan->suite.arena;
    Member *member = arena_alloc(&plan->changing, 1, sizeof *member);
    *member = (Member){.first = first, .step_count = step_count};
    const UnitTest *test = step_count == 1 ? first : first + 1;
    plan->owner->tests[plan->owner->test_count++] =
        (PlanTest){.name = test->name,
                   .function = (Code)test->function,
                   .fixtures = step_count == 1 ? (PlanFixtures){0} : plan_fixtures(arena, test - 1, test + 1),
                   .native = member};
}

void legacy_plan_make(LegacyPlan *plan, const UnitTest *steps, size_t count, bool is_group)
{
    *plan = (LegacyPlan){.suite = {.name = "tests", .case_count = 1},
                         .listed = steps,
                         .listed_count = count,
                         .is_group = is_group};
    Arena *arena = &plan->suite.arena;
    plan->owner = plan->suite.cases = arena_alloc(arena, 1, sizeof *plan->owner);
    plan->owner->tests = arena_alloc(arena, count, sizeof *plan->owner->tests);
    plan->step_tests = arena_alloc(&plan->changing, count, sizeof(const PlanTest *));
    plan->steps = arena_alloc(&plan->changing, count, sizeof *plan->steps);

    size_t taken = 0;
    for (const UnitTest *step = steps; step != steps + count; step += taken != 0 ? taken : 1) {
        taken = steps_of_test_at(plan, step);
        if (taken > 0)
            add_test(plan, step, taken);
        else if (is_group && is_step(step, STEP_GROUP_SETUP))
            plan->group_setup = step;
        else if (is_group && is_step(step, STEP_GROUP_TEARDOWN))
            plan->group_teardown = step;
        else
            plan->has_shared_fixtures |= !is_group && step->function != NULL;
    }
    plan->owner->fixtures = plan_fixtures(arena, plan->group_setup, plan->group_teardown);
    plan_suite(&plan->suite, &cmocka_framework);
}

static void add_steps(LegacyPlan *plan, const UnitTest *first, size_t count, const PlanTest *test)
{
    for (size_t i = 0; i < count; i++) {
        plan->steps[plan->step_count] = first[i];
        plan->step_tests[plan->step_count++] = test;
    }
}

void legacy_plan_arrange(LegacyPlan *plan, const PlanTest *const *order)
{
    plan->step_count = 0;
    size_t placed = 0;
    for (const UnitTest *step = plan->listed; step < plan->listed + plan->listed_count;) {
        const size_t taken = steps_of_test_at(plan, step);
        if (taken == 0) {
            add_steps(plan, step++, 1, NULL);
            continue;
        }
        if (placed < plan->owner->test_count &&
            ((const Member *)plan->owner->tests[placed].native)->first == step) {
            const Member *member = order[placed]->native;
            add_steps(plan, member->first, member->step_count, order[placed++]);
        }
        step += taken;
    }
}
