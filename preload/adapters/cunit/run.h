/*
 * One run of CUnit's runner.
 *
 * CUnit calls a handler just before it reads a suite's or a test's functions. We put ours in their place
 * then, and take the loop's steps when CUnit calls them. The program's own are back before its code runs.
 */
#ifndef REPEAT_ADAPTERS_CUNIT_RUN_H
#define REPEAT_ADAPTERS_CUNIT_RUN_H

#include "preload/adapters/cunit/api.h"

/* What to run: everything, a suite, or a test of that suite. */
typedef struct CunitRequest {
    enum { RUN_ALL, RUN_SUITE, RUN_TEST } extent;
    CU_Suite *suite;
    CU_Test *test;
    bool writes_xml;
} CunitRequest;

/* Returns CUnit's error code. A run inside a test goes to CUnit unchanged. */
int cunit_run(CunitRequest request);
/* Whether a test of the run is going on in this process. */
bool cunit_is_in_test(void);
/* For an assertion that fails in it, so that the test cannot hide that by ending the program with status 0.
 */
void cunit_note_failure(const char *condition);

#endif
