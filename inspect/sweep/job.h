/* Runs one process for a sweep, shows progress until it has ended, and reads the events that it left. */
#ifndef REPEAT_SWEEP_JOB_H
#define REPEAT_SWEEP_JOB_H

#include "inspect/lib/child.h"
#include "inspect/sweep/sweep.h"

typedef struct Job {
    Invocation invocation;
    bool keeps_errors_apart; /* from its output */
    Nanoseconds deadline;    /* 0 for none */
    const char *activity;    /* for the live line */
} Job;

/* Empties the sweep's `files`. False, having said why, on failure. */
bool job_prepare(Sweep *sweep);
/* Has the job run under the library, which leaves its events in `files`. */
void job_use_library(const Sweep *sweep, Arena *arena, Job *job);
/* A signal to stop ends the job, and sets the sweep's `interruption`. */
ChildEnd job_run(Sweep *sweep, const Job *job);

/* Calls `take` for each event. The files also go into the sweep's report, if it has one. */
void job_read_events(Sweep *sweep, void (*take)(void *context, const Event *event), void *context);

static inline bool event_is_failure(const Event *event)
{
    return event->kind == EVENT_ISSUE_RECORDED && event->test.is_counted;
}

/* The test to diagnose: for a fixture, the first that depends on it. NULL if the command's run had none such.
 */
SweptTest *failure_test(const SweptProgram *program, const Event *failure);
json_t *failure_symptom(const Event *failure);

#endif
