/* Judges the attempts of a script by the TAP that they print, as its driver will. */
#ifndef REPEAT_SUPERVISOR_OUTPUT_TAP_H
#define REPEAT_SUPERVISOR_OUTPUT_TAP_H

#include "preload/base/key.h"
#include "preload/base/vector.h"
#include "preload/events/event.h"

/* What the failed attempts so far leave to make up for. A zeroed one is empty and ready. */
typedef struct TapHistory {
    Vector(Key) failed;      /* these must pass */
    Vector(Key) interrupted; /* an attempt ended where these were due, so they must not be skipped */
    bool has_lost_output;    /* an attempt may have ended with results still in its buffer */
    uint64_t first_lost;     /* the first of those, from 0; any from there on may have failed */
    uint64_t largest_plan;
    bool has_failure;
} TapHistory;

/*
 * RESULT_FAILURE, with the line to blame in `cause` if there is one. Otherwise RESULT_SKIPPED if the attempt
 * plans no test, or has not passed all that failed before. `has_failed` tells of a bad `wait_status`.
 */
Result tap_judge(TapHistory *history, const char *output, int wait_status, bool has_failed, Text *cause);

#endif
