/*
 * Makes a busy machine look idle, for `diagnose`. Each thread's clocks leave out the time that it waited for
 * a processor, and its sleeps last longer than the clocks show, which gives other threads time to finish.
 */
#ifndef REPEAT_CHAOS_HIDDEN_DELAYS_H
#define REPEAT_CHAOS_HIDDEN_DELAYS_H

#include <stdbool.h>

/* False, with nothing changed, unless VARIABLE_HIDE_DELAYS is set. It lasts as long as the process. */
bool hidden_delays_begin(void);

#endif
