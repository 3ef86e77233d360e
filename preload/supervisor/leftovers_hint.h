/* A retry that fails somewhere new has often met what the attempt before it left behind. */
#ifndef REPEAT_SUPERVISOR_LEFTOVERS_HINT_H
#define REPEAT_SUPERVISOR_LEFTOVERS_HINT_H

#include "preload/supervisor/attempt_record.h"

/* Call for each attempt that has failed. Says so once for a unit. */
void leftovers_hint(AttemptRecord *record);

#endif
