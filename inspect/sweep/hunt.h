/* Runs one program for a turn, in one of several ways, and makes suspects of the tests that fail. */
#ifndef REPEAT_SWEEP_HUNT_H
#define REPEAT_SWEEP_HUNT_H

#include "inspect/sweep/sweep.h"

typedef struct Turn {
    SweptProgram *program;
    size_t kind;
    bool catches_up;     /* it runs the tests that lack attempts, until they have enough */
    Nanoseconds length;  /* for how long to repeat */
    Nanoseconds longest; /* tests are left out where one attempt of all would take longer than this */
} Turn;

/* Updates the program's `hunts` and `neediest`. */
void hunts_review(SweptProgram *program);
/* At the end: lists the kinds of hunt that were given up as not covered. */
void hunts_name_gaps(Sweep *sweep, const SweptProgram *program);
/* Whether any kind of hunt has a test to run. */
bool hunts_have_work(const SweptProgram *program);
/* The time that this kind of hunt deserves, compared with others. 0 when it has no test to run. */
double hunt_weight(const SweptProgram *program, size_t kind);
Demand hunt_demand(const Sweep *sweep, const SweptProgram *program, size_t kind);
/* Whether it keeps the processors busy on purpose. */
bool hunt_makes_load(size_t kind);
/* Whether it runs every test, as often as asked and at its usual pace. */
bool hunt_can_catch_up(const SweptProgram *program, size_t kind);

void hunt_start(Sweep *sweep, Turn turn);

#endif
