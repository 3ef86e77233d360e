/* Check's own choice of suites and cases, and the plan of what it has chosen. */
#ifndef REPEAT_ADAPTERS_CHECK_SELECTION_H
#define REPEAT_ADAPTERS_CHECK_SELECTION_H

#include "preload/adapters/check/layout.h"

/* NULL leaves nothing out. */
typedef struct Selection {
    const char *suite;
    const char *tcase;
    const char *include_tags;
    const char *exclude_tags;
} Selection;

/* Fills in from the environment what the program has left open. */
Selection selection_in_force(Selection given);
/* A suite is started, and so logged, even when the tags leave none of its cases. */
bool selection_starts(const Selection *selection, const Suite *suite);
bool selection_holds(const Selection *selection, const TCase *tcase);

/* A PlanCase's `native` leads to one of these. */
typedef struct CaseOrigin {
    const TCase *tcase;
    unsigned planned_registrations; /* a fixture may register more */
} CaseOrigin;

/* Plans the suite's cases from number `first` on. A PlanTest's `native` is its Registration. */
void selection_plan(const Selection *selection, const Suite *suite, unsigned first, PlanSuite *plan);

/* Which teardowns were registered with which setup. Check keeps them in two unrelated lists. */

/* Call just after a setup has been added. */
void pairs_note(const List *setups, const List *teardowns);
PlanFixtures pairs_plan(Arena *arena, const List *setups, const List *teardowns);

#endif
