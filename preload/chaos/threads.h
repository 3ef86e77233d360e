/* The `sched` mode: threads and forked processes pause where they start, lock, signal and sleep. */
#ifndef REPEAT_CHAOS_THREADS_H
#define REPEAT_CHAOS_THREADS_H

#include <stdint.h>

void threads_begin(uint64_t seed);
void threads_end(void);

#endif
