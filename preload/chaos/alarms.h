/* A signal from a timer can end what looks like a deadlock, and /proc does not show the timer of alarm(). */
#ifndef REPEAT_CHAOS_ALARMS_H
#define REPEAT_CHAOS_ALARMS_H

#include <stdbool.h>

/* From now on the supervisor can see whether one has been set. A child that is about to be forked has none.
 */
void alarms_watch(bool is_for_child);

#endif
