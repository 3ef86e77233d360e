/*
 * One call of CMocka's group runner, as a suite.
 *
 * The real runner does the work, over a copy of the tests in which every function is a wrapper. One such call
 * is a pass. Where memory is rolled back, one pass serves all attempts, because a snapshot resumes inside it.
 * Where it is not, each attempt is a new pass; for less than the whole group that is a silent pass inside a
 * wrapper of the outer one, which then only shows the result.
 */
#ifndef REPEAT_ADAPTERS_CMOCKA_GROUP_H
#define REPEAT_ADAPTERS_CMOCKA_GROUP_H

#include "preload/adapters/cmocka/api.h"

int group_run(GroupRunner runner, const char *name, const CMUnitTest *tests, size_t count,
              FixtureFunction setup, FixtureFunction teardown);

#endif
