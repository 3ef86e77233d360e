/* Has `repeat-inspect diagnose` explain a suspect, in its program's own folder and environment. */
#ifndef REPEAT_SWEEP_DIAGNOSIS_H
#define REPEAT_SWEEP_DIAGNOSIS_H

#include "inspect/sweep/sweep.h"

/* It takes about `limit` at most. A suspect whose diagnosis ran out of time waits for another. */
void diagnosis_start(Sweep *sweep, Suspect *suspect, Nanoseconds limit);
Demand diagnosis_demand(const Sweep *sweep, const SweptProgram *program);
/* Unless it has one, sets the suspect's `finding` to what the hunt alone has shown. `why` says why no more is
 * known. */
void suspect_leave_unexplained(Suspect *suspect, const char *why);

/* Higher for a finding that explains more, up to HIGHEST_RANK. */
enum { HIGHEST_RANK = 4 };
int finding_rank(const json_t *finding);

#endif
