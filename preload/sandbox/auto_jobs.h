/* REPEAT_JOBS=auto: more jobs than processors, for as long as the attempts leave the processors idle. */
#ifndef REPEAT_SANDBOX_AUTO_JOBS_H
#define REPEAT_SANDBOX_AUTO_JOBS_H

#include "preload/base/clock.h"

#include <stdint.h>

#define AUTO_JOBS_INTERVAL (10 * MILLISECOND)

typedef struct AutoJobs {
    uint32_t processors;
    uint32_t jobs;
    /* The measurement since `jobs` was last decided. */
    Nanoseconds last_sample;
    uint64_t ended_before;
    uint64_t samples;
    uint64_t runnable;
    uint64_t busy;
} AutoJobs;

void auto_jobs_init(AutoJobs *control, uint32_t processors);
/*
 * In the supervisor, at least once in each AUTO_JOBS_INTERVAL. `busy` attempts are running and `ended` have
 * ended. Returns how many may run at once, from the number of processors to MOST_JOBS.
 */
uint32_t auto_jobs_update(AutoJobs *control, uint32_t busy, uint64_t ended);

/* The number of jobs that the measurement so far allows. */
uint32_t auto_jobs_decide(const AutoJobs *control);

#endif
