/* What the runner does next: the loop's steps for each suite, one slot at a time. */
#ifndef REPEAT_ADAPTERS_CHECK_SCRIPT_H
#define REPEAT_ADAPTERS_CHECK_SCRIPT_H

#include "preload/adapters/check/selection.h"

/* The runner has logged the start of the first suite already, and will log the end of the last. */
void script_begin(SRunner *runner, const Selection *selection);
/* Takes in what the slot did and fills it again. False when the run is over. */
bool script_go_on(void);

#endif
