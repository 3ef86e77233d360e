/* Causes in files and ports: `not-repeatable` and `collision`. True means that a cause was found. */
#ifndef REPEAT_DIAGNOSE_LEFTOVERS_H
#define REPEAT_DIAGNOSE_LEFTOVERS_H

#include "inspect/diagnose/study.h"

/* For a test that passes: repeats it among what it left. */
bool leftovers_try_repeating(const Study *study);
/* For a test that always fails: takes away what an older run may have left. */
bool leftovers_try_hiding_files(const Study *study);
/* For a test that fails now and then: whether a failure leaves something that makes every later run fail. */
bool leftovers_try_after_a_failure(const Study *study);
/* For a test that passes: runs two copies at once. */
bool leftovers_try_second_copy(const Study *study);
/* Where no sandbox holds: whether its last runs failed on a resource that was taken. */
bool leftovers_blame_taken_resource(const Study *study);
/* Sets the resource, by tracing a run under these conditions that fails. */
void leftovers_name_resource(const Study *study, const Conditions *failing);

#endif
