/* Runs one program for a short turn, each time in another way, and makes suspects of the tests that fail. */
#ifndef REPEAT_SWEEP_HUNT_H
#define REPEAT_SWEEP_HUNT_H

#include "inspect/sweep/sweep.h"

/* After this many turns, a program has been run in every way. */
enum { HUNT_KINDS = 6 };

typedef struct Turn {
    Nanoseconds length;  /* for how long to repeat */
    Nanoseconds longest; /* tests are left out where even one attempt would take longer than this */
} Turn;

/* False, having run nothing, when no test is left. */
bool hunt_turn(Sweep *sweep, SweptProgram *program, Turn turn);

/* When a test of the program counts as hung. */
Nanoseconds hunt_timeout(const Sweep *sweep, const SweptProgram *program);

#endif
