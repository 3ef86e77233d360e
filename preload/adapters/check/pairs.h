/* Which teardowns were registered with which setup. Check itself keeps two lists and forgets. */
#ifndef REPEAT_ADAPTERS_CHECK_PAIRS_H
#define REPEAT_ADAPTERS_CHECK_PAIRS_H

#include "preload/adapters/check/layout.h"

/* Call just after a setup has been added. */
void pairs_note(const List *setups, const List *teardowns);
PlanFixtures pairs_plan(Arena *arena, const List *setups, const List *teardowns);

#endif
