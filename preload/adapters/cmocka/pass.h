/* What the files that run a group share. See group.h for the design. */
#ifndef REPEAT_ADAPTERS_CMOCKA_PASS_H
#define REPEAT_ADAPTERS_CMOCKA_PASS_H

#include "preload/adapters/cmocka/api.h"
#include "preload/adapters/cmocka/format.h"
#include "preload/adapters/cmocka/message.h"
#include "preload/runner/adapter.h"

typedef struct Group {
    GroupRunner runner;
    FixtureFunction setup;
    FixtureFunction teardown;
    PlanSuite suite;
    PlanCase *owner;
    StoredOutcome **results; /* by test, from the inner passes */
    bool attempt_has_leaked;
    bool has_leaked;
    int miscount; /* CMocka's count of failures, less the recorded one, in a fast-forward */
} Group;

typedef enum Handling {
    HANDLING_RUN,
    HANDLING_PASS_OVER, /* the engine has its result, or it is not to be reached */
    HANDLING_DELEGATE,  /* inner passes make its attempts */
    HANDLING_SHOW,      /* an inner pass has left its result */
} Handling;

/* The test that CMocka is at. */
typedef struct Running {
    const PlanTest *test; /* NULL before the first */
    TestState *state;
    Handling handling;
    Code fixture; /* the one that is running, or that ran last */
    bool has_set_up;
    bool is_reported;
    bool has_other_message; /* it failed in a fast-forward, with other words than recorded */
    bool is_tearing_down;   /* in a step of its own, after the last attempt */
    Nanoseconds started;
    StoredOutcome actual;
} Running;

/* What each pass starts with zeroed. */
typedef struct PassFlags {
    void **state;        /* in an inner pass: what its tests start with, unless that is NULL */
    bool skips_fixtures; /* the test's kept setup has run in the outer pass */
    bool only_shows;
    bool has_begun_a_test;
    bool setup_has_failed;
    bool has_run_teardown;
    bool teardown_has_failed;
    bool has_seen_failure;
    FormatLimit xml_limit;
} PassFlags;

typedef struct Pass {
    Group *group;
    struct Pass *outer;
    const PlanTest *const *order;
    CMUnitTest *entries;
    size_t count;
    PassFlags flags;
    Running running;
} Pass;

/* The wrappers take no argument of ours. */
extern Pass *current_pass;
/* CMocka's own variables may hold what a discarded attempt, or a fast-forward, has left in this process. */
extern bool has_uncounted_runs;

/* Runs the whole group in the real runner, and returns what that returns. */
int pass_run_group(Group *group, CMUnitTest *entries);
/* Makes the open unit's attempts in inner passes. `test` is NULL for all of the group's. */
void pass_delegate(Pass *outer, const PlanTest *test, void **state, bool skips_fixtures);

CMUnitTest wrap_test(const Pass *pass, const PlanTest *test);
/* CMocka may still fail a test after its teardown, so the result is completed in the next wrapper. */
void finish_test(Pass *pass);

#endif
