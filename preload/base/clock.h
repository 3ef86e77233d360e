#ifndef REPEAT_BASE_CLOCK_H
#define REPEAT_BASE_CLOCK_H

#include <stdint.h>
#include <time.h>

typedef int64_t Nanoseconds;

#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)

/* Monotonic, and the same in every process. */
Nanoseconds clock_now(void);
/* Since 1970. */
Nanoseconds clock_wall(void);
void clock_sleep(Nanoseconds duration);
struct timespec clock_timespec(Nanoseconds duration);

#endif
