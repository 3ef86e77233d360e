/* Explains a retry that has failed for what an earlier attempt left behind, or for the lack of it. */
#ifndef REPEAT_SUPERVISOR_RECORD_LEFTOVERS_HINT_H
#define REPEAT_SUPERVISOR_RECORD_LEFTOVERS_HINT_H

#include "preload/supervisor/record/attempt_record.h"

/* Call for each attempt that has failed. Says so once for a unit. */
void leftovers_hint(AttemptRecord *record);

#endif
