/* Walks through the events that the last job left. */
#ifndef REPEAT_SWEEP_RUN_EVENTS_H
#define REPEAT_SWEEP_RUN_EVENTS_H

#include "inspect/sweep/sweep.h"

/* A test or a fixture has failed. */
typedef struct Incident {
    const char *test; /* NULL for a suite or case fixture */
    const char *unit;
    uint64_t attempt;
    const json_t *issue;
} Incident;

typedef struct RunVisitor {
    void (*event)(void *context, const char *kind, const json_t *event);
    void (*incident)(void *context, Incident incident);
    void *context;
} RunVisitor;

/* Gives the number of files. They also go into the sweep's report, if it has one. */
size_t run_events_visit(Sweep *sweep, RunVisitor visitor);

/* The test to diagnose: for a fixture, the first that depends on it. NULL if the command's run had no such
 * test. */
SweptTest *incident_test(const SweptProgram *program, Incident incident);
json_t *incident_symptom(Incident incident);

#endif
