/* Lists the places where a thread can be paused, and pauses at the one that VARIABLE_PAUSE_AT names. */
#ifndef REPEAT_CHAOS_PAUSE_POINTS_H
#define REPEAT_CHAOS_PAUSE_POINTS_H

#include "preload/base/text.h"

#include <stdbool.h>

typedef enum When { BEFORE_CALL, AFTER_CALL, AT_CHILD_START, AT_THREAD_START } When;

/* False, with nothing changed, unless the variable is set. */
bool pause_points_begin(void);
void pause_points_describe(Text *text);
void pause_points_end(void);
bool pause_points_are_on(void);
/* `address` is the call's return address, or the function of the new thread. */
void pause_point(const void *address, When when);

#endif
