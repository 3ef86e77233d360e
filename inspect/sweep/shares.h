/* Divides the programs among the shards of a sweep, which have no contact with each other. */
#ifndef REPEAT_SWEEP_SHARES_H
#define REPEAT_SWEEP_SHARES_H

#include "inspect/sweep/sweep.h"

/* Sorts the programs, and sets the `weight` of each. Gives the number of program files in this share. */
size_t shares_assign(Sweep *sweep);

#endif
