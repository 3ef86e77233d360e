/*
 * Makes GLib run a test or a suite again, or in another order.
 *
 * Only GLib can run a test properly, and it has chosen the test by the time that we are called. But it reads
 * the next link of its lists afterwards, so we put the tests in its way once more. The turns that it takes
 * until then are idle: their callbacks do nothing, their lines go to /dev/null and their numbers are used
 * again.
 */
#ifndef REPEAT_ADAPTERS_GLIB_STEERING_H
#define REPEAT_ADAPTERS_GLIB_STEERING_H

#include "preload/adapters/glib/tree.h"

/* Both are called at the end of a turn, which becomes idle too. */
void steer_to_same_test(const Visit *visit);
/* The tests will come in loop_state().order. */
void steer_to_suite_start(Tree *tree, const GlibSuite *suite);
/* Call at the start of each turn. False for an idle one. */
bool steering_begin_turn(void);

#endif
