/* The test or fixture that is running, kept where the supervisor can read it after a crash or a hang. The
 * rest is in adapter.h. */
#ifndef REPEAT_RUNNER_STEP_H
#define REPEAT_RUNNER_STEP_H

#include <stdbool.h>
#include <stdint.h>

/* False, with nothing set, in a process that a test forked. */
bool step_set_phase(uint32_t phase);

#endif
