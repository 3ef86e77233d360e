/* Notices a REPEAT_ONLY that leaves no test to run, and finds the test that was probably meant. */
#ifndef REPEAT_RUNNER_SELECTION_H
#define REPEAT_RUNNER_SELECTION_H

#include "preload/contract/patterns/pattern.h"

/* For each test that `only` was tried on. */
void selection_note(const PatternList *only, const Subject *test, bool is_selected);

#endif
