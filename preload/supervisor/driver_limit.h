/*
 * The driver's own time limit. ctest ends a test with SIGKILL, so whatever is to be kept of a hung test must
 * be out before then. The test is left to run on, as it may yet pass.
 */
#ifndef REPEAT_SUPERVISOR_DRIVER_LIMIT_H
#define REPEAT_SUPERVISOR_DRIVER_LIMIT_H

#include "preload/supervisor/state.h"

/* Does what is due. Returns how long the next call can wait, at most `longest`. */
Nanoseconds driver_limit_check(Supervisor *supervisor, Nanoseconds longest);
/* The run is being ended from outside, perhaps at a limit that we do not know. */
void driver_limit_interrupt(Supervisor *supervisor);

#endif
