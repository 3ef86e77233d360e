/* Finds the test that a mistyped pattern list was meant to name. */
#ifndef REPEAT_CONTRACT_PATTERNS_NEAREST_TEST_H
#define REPEAT_CONTRACT_PATTERNS_NEAREST_TEST_H

#include "preload/contract/patterns/pattern.h"

/* The fewest edits that would make one of the first few patterns name the test; SIZE_MAX if that is unknown.
 */
size_t pattern_list_distance(const PatternList *list, const Subject *test);

#endif
