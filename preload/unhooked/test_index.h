/* Inside ctest or meson: the driver's own list of its tests, which repeat-inspect fetches once for the run.
 */
#ifndef REPEAT_UNHOOKED_TEST_INDEX_H
#define REPEAT_UNHOOKED_TEST_INDEX_H

#include "preload/contract/drivers.h"

/* Call when the driver has been loaded, before it forks. */
void test_index_prepare(Driver driver, char *const *words);

typedef enum Listed { LISTED, NOT_LISTED, NO_LIST } Listed;

/* Looks for the test that is about to start in the working folder. Fills `terms` if it is listed. */
Listed test_index_find(Arena *arena, char *const *arguments, char *const *environment, DriverTerms *terms);

#endif
