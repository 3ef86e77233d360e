/*
 * The private variables of GLib's runner.
 *
 * GLib does not tell a failure from a skip, cannot take one back, aborts on it, and numbers every test it
 * runs. Its library is stripped, so each variable is found by how it behaves: it is the only word of GLib's
 * data that takes the right values in turn.
 */
#ifndef REPEAT_ADAPTERS_GLIB_VARIABLES_H
#define REPEAT_ADAPTERS_GLIB_VARIABLES_H

#include "preload/adapters/glib/api.h"
#include "preload/runner/adapter.h"

/* Call before the run. False when this GLib keeps its result in some other way. */
bool glib_find_result(void);
GTestResult glib_result(void);
/* What the test passed to g_test_skip() and the like, or NULL. */
const char *glib_result_message(void);
void glib_set_result(GTestResult result, const char *message);

/* How GLib writes a seed: this, and 32 hexadecimal digits. */
#define GLIB_SEED_PREFIX "R02S"

/* The seed that g_test_init() has drawn. */
bool glib_find_seed(Seed *seed);

/* Without -k, decides whether GLib aborts after a failed test. */
void glib_set_aborting(bool aborts);

/* Moves the folders that G_TEST_OPTION_ISOLATE_DIRS makes, from the next test on. False if it cannot. */
bool glib_move_folders(const char *from, const char *to);

/* Call in the test that has this number, and then in each test after it until it returns true. */
bool glib_seek_counter(unsigned number);
/* Gives the running test a new number. False when the counter could not be told from another variable. */
bool glib_renumber(unsigned number);

#endif
