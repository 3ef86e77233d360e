/* One run of GLib's runner. It calls our wrappers in each test's turn, and they take the loop's steps. */
#ifndef REPEAT_ADAPTERS_GLIB_RUN_H
#define REPEAT_ADAPTERS_GLIB_RUN_H

#include "preload/adapters/glib/api.h"
#include "preload/runner/adapter.h"

/* Call after runner_enter(). */
void glib_run_begin(GTestSuite *root);
/* Takes the runner's number of failures, and gives the one that follows the verdicts. */
int glib_run_end(int failures, bool tree_is_freed);

/* Whether a test of the run is going on in this process. */
bool glib_is_in_test(void);
/*
 * For an assertion that has failed in it. After a fatal one this returns only if the program is to end there,
 * and then the unit has its verdict.
 */
void glib_assertion_failed(const TestOutcome *outcome, bool is_fatal);

#endif
