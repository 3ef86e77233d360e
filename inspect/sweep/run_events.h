/* Walks through the events that the last job left. */
#ifndef REPEAT_SWEEP_RUN_EVENTS_H
#define REPEAT_SWEEP_RUN_EVENTS_H

#include "inspect/sweep/sweep.h"

/* Calls `take` for each event. The files also go into the sweep's report, if it has one. */
void run_events_visit(Sweep *sweep, void (*take)(void *context, const Event *event), void *context);

static inline bool event_is_failure(const Event *event)
{
    return event->kind == EVENT_ISSUE_RECORDED && event->test.is_counted;
}

/* The test to diagnose: for a fixture, the first that depends on it. NULL if the command's run had none such.
 */
SweptTest *failure_test(const SweptProgram *program, const Event *failure);
json_t *failure_symptom(const Event *failure);

#endif
