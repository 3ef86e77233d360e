/*
 * A suite as a framework's adapter describes it, and how the engine divides it into units.
 *
 * Units never nest. When tests of one suite ask for different scopes, the narrowest wins, so that attempts
 * do not multiply.
 */
#ifndef REPEAT_RUNNER_PLAN_H
#define REPEAT_RUNNER_PLAN_H

#include "preload/base/code.h"
#include "preload/base/key.h"
#include "preload/contract/frameworks/framework.h"
#include "preload/contract/settings/settings.h"
#include "preload/events/event.h"

/* Both in the order in which they run. */
typedef struct PlanFixtures {
    const Code *setups;
    size_t setup_count;
    const Code *teardowns;
    size_t teardown_count;
    /* For each setup: how many of the last teardowns go with it or an earlier one. NULL for one each. */
    const size_t *teardowns_through;
} PlanFixtures;

typedef struct PlanUnit PlanUnit;

typedef struct PlanTest {
    const char *name; /* NULL when the name of its suite or case is all of its ID */
    Code function;    /* NULL when it is not known */
    const char *file; /* that defines it, if the framework knows; otherwise DWARF is asked */
    PlanFixtures fixtures;
    bool is_loop;
    int loop_index;
    const void *native;

    /* Filled in by plan_suite(). */
    const char *id;
    Key key;
    PlanUnit *unit; /* NULL unless the test is a unit by itself */
    Nanoseconds timeout;
    uint64_t attempts; /* 0 when it may not be repeated */
    bool must_always_pass;
    const char *why_muted; /* NULL unless it is muted */
    Scope scope;
    Isolation isolation;
    const PatternList *skip_fixtures;
} PlanTest;

typedef struct PlanCase {
    const char *name; /* NULL in a framework that has no cases */
    PlanFixtures fixtures;
    PlanTest *tests;
    size_t test_count;
    const void *native;

    /* Filled in by plan_suite(). */
    const char *id;
    PlanUnit *unit; /* NULL when each of its tests is a unit */
    Nanoseconds timeout;
} PlanCase;

typedef struct PlanSuite {
    const char *name;
    PlanCase *cases;
    size_t case_count;
    bool is_continued; /* under the same name, it holds more tests of the suite that was planned last */
    Arena arena;

    const Framework *framework; /* filled in by plan_suite() */
} PlanSuite;

struct PlanUnit {
    const char *name;
    Key key;
    Scope scope;
    PlanCase *cases;
    size_t case_count;
    PlanTest *test;       /* at test scope */
    const PlanTest *lead; /* whose settings the unit has; NULL in an empty unit */
    size_t kept_setups;   /* how many of its outermost setups run only once */
    bool in_place;        /* nothing is rolled back, so its steps come again in the same process */
};

typedef struct UnitTraits {
    bool machine_output; /* stdout must show one attempt only */
    /* None of the user's code runs in this process, so after a clean attempt its memory needs no rollback. */
    bool stays_clean;
} UnitTraits;

typedef struct UnitVerdict {
    bool is_red;
    /* Failures outside the tests, as of a suite's fixture: how many the accepted attempt had, */
    uint64_t outside_failures;
    TestOutcome cause;      /* the last of any attempt, if there was one, */
    const PlanCase *blamed; /* and the case that it belongs to */
} UnitVerdict;

/* How many of the last teardowns go with the first `kept_setups` setups. */
static inline size_t plan_kept_teardowns(const PlanFixtures *fixtures, size_t kept_setups)
{
    const size_t paired = kept_setups > 0 && fixtures->teardowns_through != NULL
                              ? fixtures->teardowns_through[kept_setups - 1]
                              : kept_setups;
    return paired < fixtures->teardown_count ? paired : fixtures->teardown_count;
}

/* At most one of each; either may be NULL. */
static inline PlanFixtures plan_fixture_pair(Arena *arena, Code setup, Code teardown)
{
    Code *pair = arena_alloc(arena, 2, sizeof *pair);
    pair[0] = setup;
    pair[1] = teardown;
    return (PlanFixtures){&pair[0], setup != NULL, &pair[1], teardown != NULL, NULL};
}

#endif
