/* A suite of CUnit's with its plan. */
#ifndef REPEAT_ADAPTERS_CUNIT_SUITE_H
#define REPEAT_ADAPTERS_CUNIT_SUITE_H

#include "preload/adapters/cunit/api.h"
#include "preload/base/table.h"
#include "preload/runner/adapter.h"

/* A test that was active when its suite began. */
typedef struct ListedTest {
    const PlanTest *planned; /* NULL when the settings leave it out */
} ListedTest;

typedef struct CunitSuite {
    CU_Suite *native;
    PlanSuite plan;
    Table(ListedTest) listed;
    CU_Test **own_order; /* NULL unless the list is in another order now */
    size_t own_count;
    Arena arena;
} CunitSuite;

/* `only` is the one test to run, or NULL for all. */
void cunit_suite_plan(CunitSuite *suite, CU_Suite *native, const CU_Test *only);
/* NULL for a test that was added or activated later. */
const ListedTest *cunit_suite_find(const CunitSuite *suite, const CU_Test *test);
/* Puts the planned tests in this order. The others keep their places. */
void cunit_suite_arrange(CunitSuite *suite, const PlanTest *const *order);
void cunit_suite_restore_order(CunitSuite *suite);
void cunit_suite_release(CunitSuite *suite);

#endif
