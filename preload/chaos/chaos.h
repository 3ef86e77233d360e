/* REPEAT_CHAOS: disturbances that bring out faults of timing and memory, and leave correct tests passing. */
#ifndef REPEAT_CHAOS_CHAOS_H
#define REPEAT_CHAOS_CHAOS_H

#include <stdint.h>

/* In the process that makes an attempt. `modes` holds CHAOS_ bits. */
void chaos_begin(unsigned modes, uint64_t seed);
/* Undoes chaos_begin(), for a process that goes on as the program. Does nothing without it. */
void chaos_end(void);

#endif
