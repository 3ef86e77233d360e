/* Explains a retry that has failed for what an earlier attempt left behind, or for the lack of it. */
#ifndef REPEAT_SUPERVISOR_RECORD_LEFTOVERS_HINT_H
#define REPEAT_SUPERVISOR_RECORD_LEFTOVERS_HINT_H

#include "preload/supervisor/record/attempt_record.h"

/* Of one unit. */
typedef struct LeftoversHint {
    bool has_begun;
    Key place; /* where attempt 1 failed first; 0 once there is no more to say */
    uint64_t outside_failures;
    uint64_t failed_attempts; /* without those that only skipped a failed test */
} LeftoversHint;

/* Call for each attempt that has failed. Says so once for a unit. */
void leftovers_hint(LeftoversHint *hint, AttemptRecord *record);

#endif
