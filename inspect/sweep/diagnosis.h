/* Has `repeat-inspect diagnose` explain a suspect, in its program's own folder and environment. */
#ifndef REPEAT_SWEEP_DIAGNOSIS_H
#define REPEAT_SWEEP_DIAGNOSIS_H

#include "inspect/sweep/sweep.h"

/* Sets the suspect's `finding`, and takes about `limit` at most. */
void suspect_diagnose(Sweep *sweep, Suspect *suspect, Nanoseconds limit);
/* Sets it to what the hunt alone has shown. `why` says why no more is known. */
void suspect_leave_unexplained(Suspect *suspect, const char *why);

#endif
