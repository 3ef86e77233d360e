/* Finds the moments at which the local time turns a boundary. */
#ifndef REPEAT_CONTRACT_CALENDAR_H
#define REPEAT_CONTRACT_CALENDAR_H

#include "preload/contract/surroundings.h"

#include <stdint.h>
#include <time.h>

/*
 * A moment in `zone` (NULL for that of the process) after `earliest` that turns `boundary` and no larger one;
 * `choice` picks among them. 0 when there is none, as in a zone without daylight-saving time, or when it
 * cannot be found safely.
 */
time_t calendar_find(Boundary boundary, time_t earliest, uint64_t choice, const char *zone);

#endif
