/*
 * The end of a long hunt that has found nothing: the program is run from start to exit, as by a shell loop.
 *
 * A unit's attempts share all that came before the unit, such as seeds and addresses, and never reach the
 * checks that the program makes at exit. Whole runs cover both, so only they can bound the failure rate. They
 * come last because the program may hold ports and locks until it has ended. Each has a supervisor of its own
 * and gives every unit one attempt, and only one that fails leaves events and output.
 */
#ifndef REPEAT_SUPERVISOR_WHOLE_RUNS_H
#define REPEAT_SUPERVISOR_WHOLE_RUNS_H

#include "preload/supervisor/state.h"

/*
 * Call when the program has ended with status 0. Returns the wait status of the run that failed, or 0. Stops
 * early once `run_is_ending` says so.
 */
int whole_runs_make(Supervisor *supervisor, bool (*run_is_ending)(void));

#endif
