/* Which tests CMocka's own filters let run. Its releases differ in that, so CMocka itself is asked. */
#ifndef REPEAT_ADAPTERS_CMOCKA_FILTER_H
#define REPEAT_ADAPTERS_CMOCKA_FILTER_H

#include "preload/adapters/cmocka/api.h"

/* The program has called one of the functions that set a filter. */
void filter_note_use(void);
/* A flag for each of `tests`, from `arena`. */
const bool *filter_tests(GroupRunner runner, const CMUnitTest *tests, size_t count, Arena *arena);

#endif
