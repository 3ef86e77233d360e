/* Runs one or two neighbours in one sandbox, and reads what became of each. */
#ifndef REPEAT_BETWEEN_TRIAL_H
#define REPEAT_BETWEEN_TRIAL_H

#include "inspect/between/neighbours.h"
#include "inspect/lib/child.h"
#include "inspect/lib/traces.h"

/*
 * The second starts when the first has ended, or else while that is held. A hold makes an overlap certain,
 * and the same in every run and on every machine.
 */
typedef struct Trial {
    Neighbour *first;
    Neighbour *second;   /* may be NULL */
    Words hidden;        /* paths */
    const char *held_at; /* a resource as the first one's trace names it, or NULL */
    unsigned held_use;   /* after which of its uses, from 1 */
    /* With a second, only the time that it sleeps counts. It may be waiting for a lock that the first has. */
    Nanoseconds longest_hold;
} Trial;

typedef struct Failure {
    const char *test; /* NULL outside the tests */
    const char *unit; /* NULL outside the units */
    const char *result;
    const char *message;
    const char *file;
    uint64_t line;
} Failure;

/* All zero for a neighbour that did not run to its end. */
typedef struct Side {
    bool has_run;
    Nanoseconds duration;
    Vector(const NeighbourTest *) passed;
    Vector(Failure) failures;
    Trace trace;
} Side;

typedef Vector(Trial) Trials;

/* Where and how long trials may run. */
typedef struct Bench {
    Arena *arena;
    const Workspace *workspace;
    Nanoseconds deadline;
    int interruption;
    uint64_t runs;
} Bench;

bool bench_is_open(const Bench *bench);
/* The sides are in `arena`. */
void bench_run(Bench *bench, const Trial *trial, Arena *arena, Side sides[2]);
/* Side by side where their declarations allow it, and so in any order. Once `take` gives false, no more
 * start. */
void bench_run_all(Bench *bench, Trials trials,
                   bool (*take)(void *context, const Trial *trial, const Side sides[2]), void *context);

bool side_has_passed(const Side *side, const NeighbourTest *test);
/* Its own, or else that of its fixture or program. NULL when there is none. */
const Failure *side_failure_of(const Side *side, const NeighbourTest *test);

/* A shell command that makes the same trial in a sandbox, and ends with the status of `victim`. */
const char *trial_command(const Bench *bench, const Trial *trial, const Neighbour *victim);

#endif
