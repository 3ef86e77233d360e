/* What a sweep says on stderr while it works: a live line on a terminal, and a line for each piece of news.
 */
#ifndef REPEAT_SWEEP_PROGRESS_H
#define REPEAT_SWEEP_PROGRESS_H

#include "inspect/sweep/sweep.h"

void progress_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Off a terminal it prints a whole line, about once a minute. */
void progress_show(const Sweep *sweep, const char *activity, size_t other_jobs);
void progress_clear(void);

/* As in "0.25 s", "12 s" or "3 min 20 s". */
void add_time_span(Text *text, Nanoseconds span);

#endif
