/* Watches the deadlines of tests, fixtures and whole programs. */
#ifndef REPEAT_SUPERVISOR_TIMEOUTS_H
#define REPEAT_SUPERVISOR_TIMEOUTS_H

#include "preload/supervisor/state.h"

/* Ends what is overdue. Returns the time until the next deadline, or `longest`. */
Nanoseconds timeouts_check(Supervisor *supervisor, Nanoseconds longest);

#endif
