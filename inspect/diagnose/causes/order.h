/* Causes in the order of the tests: `polluted` and `needs-earlier-test`. True means that a cause was found.
 */
#ifndef REPEAT_DIAGNOSE_ORDER_H
#define REPEAT_DIAGNOSE_ORDER_H

#include "inspect/diagnose/runner.h"
#include "inspect/diagnose/study.h"

bool order_try_earlier_tests(const Study *study);
bool order_try_fewer_earlier_tests(const Study *study);
/* A quick look, and the thorough one. */
bool order_try_a_few_orders(const Study *study);
bool order_try_shuffling(const Study *study);
/* Names the culprits, given an experiment with other tests that changed the outcome. */
bool order_conclude(const Study *study, const Experiment *lead);
bool order_conclude_unless_memory(const Study *study, const Experiment *lead);
/* For one that has changed it in each of its few runs. The proof of its culprits stands in for its own. */
bool order_try_known_order(const Study *study, const Experiment *lead);
/* For one under which the test is known to have failed, but now passes. */
bool order_try_freed_memory(const Study *study, const Experiment *lead);

enum { MOST_CULPRITS = 8 };

#endif
