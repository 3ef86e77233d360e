/* The flat list of steps that the old runners take, as tests with fixtures. */
#ifndef REPEAT_ADAPTERS_CMOCKA_LEGACY_PLAN_H
#define REPEAT_ADAPTERS_CMOCKA_LEGACY_PLAN_H

#include "preload/adapters/cmocka/api.h"

/* What a PlanTest's `native` leads to. */
typedef struct Member {
    const UnitTest *first; /* its setup, or else the test; the teardown is two further on */
    size_t step_count;     /* 1 or 3 */
    bool is_published;
    int kept_teardown_failed;
    int failed[STEP_TEARDOWN + 1];
} Member;

typedef struct LegacyPlan {
    PlanSuite suite;
    Arena changing; /* what an attempt writes to */
    PlanCase *owner;
    const UnitTest *listed;
    size_t listed_count;
    const UnitTest *group_setup;
    const UnitTest *group_teardown;
    bool is_group;
    bool has_shared_fixtures; /* a setup that serves several tests, which fixes their order */

    /* This attempt's steps, and the test that each belongs to, if any. */
    UnitTest *steps;
    const PlanTest **step_tests;
    size_t step_count;
} LegacyPlan;

void legacy_plan_make(LegacyPlan *plan, const UnitTest *steps, size_t count, bool is_group);
/* Lays out the steps afresh. */
void legacy_plan_arrange(LegacyPlan *plan, const PlanTest *const *order);

#endif
