#include "preload/adapters/gtest/selection.h"

#include "preload/runner/adapter.h"

/* What a PlanTest's `native` leads to. */
typedef struct Member {
    TestInfo *info;
    int index; /* among the suite's tests */
} Member;

void gtest_select(TestSuite *suite)
{
    suite->should_run = false;
    for (TestInfo **each = suite->tests.begin; each < suite->tests.end; each++) {
        TestInfo *info = *each;
        if (info->should_run && !plan_selects(&gtest_framework, suite->name.text,
                                              (PlanTest){.name = info->name.text, .file = info->file.text}))
            info->should_run = info->matches_filter = false;
        suite->should_run |= info->should_run;
    }
}

TestInfo *gtest_info_of(const PlanTest *test)
{
    return ((const Member *)test->native)->info;
}

void gtest_plan(TestSuite *suite, PlanSuite *plan)
{
    const size_t count = (size_t)(suite->order.end - suite->order.begin);
    *plan = (PlanSuite){.name = suite->name.text, .case_count = 1};
    PlanCase *owner = plan->cases = arena_alloc(&plan->arena, 1, sizeof *owner);
    Member *members = arena_alloc(&plan->arena, count, sizeof *members);
    owner->fixtures = plan_fixture_pair(&plan->arena, suite->setup, suite->teardown);
    owner->tests = arena_alloc(&plan->arena, count, sizeof *owner->tests);
    for (size_t i = 0; i < count; i++) {
        TestInfo *info = suite->tests.begin[suite->order.begin[i]];
        members[i] = (Member){info, suite->order.begin[i]};
        if (info->should_run)
            owner->tests[owner->test_count++] =
                (PlanTest){.name = info->name.text, .file = info->file.text, .native = &members[i]};
    }
    plan_suite(plan, &gtest_framework);
    for (size_t i = 0, kept = 0; i < count; i++) {
        if (kept < owner->test_count && owner->tests[kept].native == &members[i])
            kept++;
        else if (members[i].info->should_run)
            members[i].info->should_run = members[i].info->matches_filter = false;
    }
}

void gtest_arrange(TestSuite *suite, const PlanTest *const *order)
{
    for (int *place = suite->order.begin; place < suite->order.end; place++) {
        if (suite->tests.begin[*place]->should_run)
            *place = ((const Member *)(*order++)->native)->index;
    }
}
