/* The unit that is being attempted now. */
#ifndef REPEAT_SUPERVISOR_UNIT_RUN_H
#define REPEAT_SUPERVISOR_UNIT_RUN_H

#include "preload/sandbox/auto_jobs.h"
#include "preload/supervisor/workers.h"

typedef struct UnitRun {
    UnitRecord *unit; /* NULL between units */
    Situation situation;
    AttemptPlan plan;
    bool has_said_plan;
    bool has_machine_output;
    bool holds_output; /* for that reason, or because the driver judges it */
    bool is_quiet;     /* passing attempts print nothing */
    bool may_capture;
    AutoJobs auto_jobs;
    Nanoseconds first_failure_time;
    const char *why_retry_was_ended; /* NULL unless one took too long, with no timeout to say so */
    bool has_died_before;            /* an attempt before that one crashed, hung or exited */
} UnitRun;

extern UnitRun unit_run;

/* Both return what the scheduler must know. */
UnitTerms unit_run_open(UnitRecord *unit, const Worker *program, ProgramTraits traits);
UnitTerms unit_run_keep_setups(const Worker *program, ProgramTraits traits);
/* Each changes the plan. `obstacle` is a clause that can follow "because"; NULL if restoring in place works.
 */
void unit_run_lose_snapshot(const char *obstacle);
void unit_run_note_in_place(const char *obstacle);
void unit_run_close(void);
/* Starts the clock of a retry, once the worker has been given its assignment. */
void unit_run_note_assignment(Worker *worker);
/* Makes the failures of an attempt final if nothing could give the next a clean start. */
void unit_run_check_retry(AttemptRecord *record);

#endif
