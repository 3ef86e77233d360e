/* REPEAT_CLEANUP: the user's command between two attempts. */
#ifndef REPEAT_SUPERVISOR_CLEANUP_COMMAND_H
#define REPEAT_SUPERVISOR_CLEANUP_COMMAND_H

#include "preload/support/clock.h"
#include "preload/support/text.h"

#include <stdbool.h>
#include <stdint.h>

typedef struct Cleanup {
    const char *command;
    const char *unit;
    uint64_t attempt;    /* the one that has just ended */
    Nanoseconds timeout; /* 0: none */
    bool (*run_is_ending)(void);
} Cleanup;

/* Waits for the command. False, with `why_not`, if it fails, takes too long or is cut off by the run's end.
 */
bool cleanup_run(const Cleanup *cleanup, Text *why_not);

#endif
