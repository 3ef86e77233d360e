/* The little statistics that the experiments need. */
#ifndef REPEAT_DIAGNOSE_STATISTICS_H
#define REPEAT_DIAGNOSE_STATISTICS_H

#include "inspect/diagnose/observation.h"

/* The chance of so large a difference if both had the same failure rate: Fisher's exact test, two-sided. */
double chance_of_difference(Count first, Count second);
/* The share of the runs that had this outcome; 0 when there were none. */
double share_of(Count count, Outcome outcome);
/* Runs that make it very likely to see, at least once, an outcome that has this share. */
uint64_t runs_to_see(double share);

#endif
