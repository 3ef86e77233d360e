/* CMocka's own choice of tests, made ahead of it so that a plan holds only what will run. */
#ifndef REPEAT_ADAPTERS_CMOCKA_FILTER_H
#define REPEAT_ADAPTERS_CMOCKA_FILTER_H

#include "preload/adapters/cmocka/api.h"

typedef struct Filters {
    const char *test;
    const char *skip;
} Filters;

/* What the program has set. */
extern Filters chosen_filters;

Filters filters_in_force(void);
bool filters_let_run(Filters filters, const CMUnitTest *test);

#endif
