/* Starts attempts, undoes them, and lets the program go on from the one that the verdict allows. */
#ifndef REPEAT_SUPERVISOR_SCHEDULER_H
#define REPEAT_SUPERVISOR_SCHEDULER_H

#include "preload/supervisor/unit_run.h"

/* The program at `seat` stands at the start of the open round, or at its checkpoint. */
void conductor_begin(Seat *seat);
void conductor_checkpoint(Seat *seat, unsigned flags);
/* Does whatever has become possible. */
void conductor_advance(void);
void conductor_forecast(Seat *seat);
/* The order of `seat` cannot be carried out from a snapshot. */
void conductor_spoiled(Seat *seat);
/* `wait_status` counts only when the process is dead or exiting. */
void conductor_attempt_ended(Seat *seat, Ending ending, int wait_status);
/* The program ends of its own will with nothing failed: no verdict can change that. */
void conductor_pass_through(Seat *seat, Ending ending, int wait_status);

/* The answer to the end of a unit that has its verdict. */
void answer_verdict(Seat *seat, const UnitRecord *unit);

#endif
