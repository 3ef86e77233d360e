/* New starts of the program, for attempts that no snapshot can start. */
#ifndef REPEAT_SUPERVISOR_RESTART_H
#define REPEAT_SUPERVISOR_RESTART_H

#include "preload/supervisor/workers.h"

/* Runs the program again as it was first started. It joins the run on the channel of `worker`. */
/* False if the files cannot go back to the start of the program, which they always can before its first unit.
 */
bool restart_program(Supervisor *supervisor, Worker *worker, Text *why_not);

#endif
