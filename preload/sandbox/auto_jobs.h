/*
 * REPEAT_JOBS=auto: more jobs than processors, for as long as the attempts leave the processors idle and stay
 * within the limits on processes and memory.
 */
#ifndef REPEAT_SANDBOX_AUTO_JOBS_H
#define REPEAT_SANDBOX_AUTO_JOBS_H

#include "preload/base/clock.h"

#include <stdint.h>

#define AUTO_JOBS_INTERVAL (10 * MILLISECOND)

typedef struct AutoJobs {
    uint32_t jobs;
    /* The measurement since `jobs` was last decided. */
    Nanoseconds last_sample;
    uint64_t ended_before;
    uint64_t samples;
    uint64_t runnable;
    uint64_t busy;
    uint64_t tasks_of_a_job; /* the most that were seen */
    uint64_t bytes_of_a_job;
} AutoJobs;

/* Before anything is measured. */
uint32_t auto_jobs_at_first(uint32_t processors);
void auto_jobs_init(AutoJobs *control, uint32_t jobs);
/*
 * In the supervisor, at least once in each AUTO_JOBS_INTERVAL. `busy` attempts are running and `ended` have
 * ended. Returns how many may run at once, from 1 to MOST_JOBS.
 */
uint32_t auto_jobs_update(AutoJobs *control, uint32_t busy, uint64_t ended);

#endif
