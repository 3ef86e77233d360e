/* Opens a unit, keeps its plan up to date, and closes it. */
#ifndef REPEAT_SUPERVISOR_UNIT_RUN_H
#define REPEAT_SUPERVISOR_UNIT_RUN_H

#include "preload/supervisor/workers.h"

/* Both return what the scheduler must know. */
UnitTerms unit_run_open(Supervisor *supervisor, UnitRecord *unit, const Worker *program,
                        ProgramTraits traits);
UnitTerms unit_run_keep_setups(Supervisor *supervisor, const Worker *program, ProgramTraits traits);
StreamSet unit_run_capturable(const Supervisor *supervisor);
/* Each changes the plan. `obstacle` is a clause that can follow "because"; NULL if restoring in place works.
 */
void unit_run_lose_snapshot(Supervisor *supervisor, const char *obstacle);
void unit_run_note_in_place(Supervisor *supervisor, const char *obstacle);
void unit_run_close(Supervisor *supervisor);
/* Starts the clock of a retry, once the worker has been given its assignment. */
void unit_run_note_assignment(Supervisor *supervisor, Worker *worker);
/* NULL unless a retry that has not failed must count as failed all the same. */
const char *unit_run_why_pass_is_void(const AttemptRecord *record);
/* Makes the failures of an attempt final if nothing could give the next a clean start. */
void unit_run_check_retry(Supervisor *supervisor, AttemptRecord *record);

#endif
