/* How sure a measured failure rate is. */
#ifndef REPEAT_CONTRACT_INTERVAL_H
#define REPEAT_CONTRACT_INTERVAL_H

#include <stdint.h>

typedef struct Interval {
    double low;
    double high;
} Interval;

/* Wilson's 95% score interval, as fractions. 0 to 1 when there were no attempts. */
Interval failure_rate_interval(uint64_t failures, uint64_t attempts);

/* The lowest failure rate that this many clean attempts rule out with 95% confidence. */
double failure_rate_ruled_out(uint64_t clean_attempts);

#endif
