/*
 * The demand of one attempt is the share of samples in which its threads could run. It is judged only once
 * attempts have ended, because a test that sleeps first may compute later.
 */
#include "preload/sandbox/auto_jobs.h"

#include "preload/contract/settings/settings.h"
#include "preload/linux/headroom.h"

#include <unistd.h>

enum { FEWEST_SAMPLES = 10, LARGEST_STEP = 16, JOBS_PER_INTERVAL = 16 };
/* A snapshot, its attempt, the attempt before it while that dies, and a few that the test starts. */
enum { TASKS_OF_A_JOB_AT_FIRST = 6 };

static uint64_t smaller(uint64_t first, uint64_t second)
{
    return first < second ? first : second;
}

/* A quarter of the headroom is left to other programs, and to attempts that grow. */
static uint64_t jobs_within(uint64_t headroom, uint64_t held, uint64_t per_job)
{
    return per_job == 0 ? MOST_JOBS : (headroom / 4 + held / 4) * 3 / per_job;
}

uint32_t auto_jobs_at_first(uint32_t processors)
{
    const Headroom room = headroom_read();
    const uint64_t jobs =
        smaller(smaller(processors, room.processors), jobs_within(room.tasks, 0, TASKS_OF_A_JOB_AT_FIRST));
    return jobs > 0 ? (uint32_t)jobs : 1;
}

void auto_jobs_init(AutoJobs *control, uint32_t jobs)
{
    *control = (AutoJobs){.jobs = jobs};
}

static uint32_t decide(const AutoJobs *control, Census now)
{
    const Headroom room = headroom_read();
    /* A quarter of the processors is left free, so that a test with a deadline wakes on time. */
    const uint64_t fitting =
        control->runnable == 0 ? MOST_JOBS : control->busy * room.processors * 3 / (control->runnable * 4);
    uint64_t jobs = smaller(fitting > room.processors ? fitting : room.processors,
                            smaller((uint64_t)control->jobs * LARGEST_STEP, MOST_JOBS));
    jobs = smaller(jobs, jobs_within(room.tasks, now.tasks, control->tasks_of_a_job + 1));
    jobs = smaller(jobs, jobs_within(room.bytes, now.bytes, control->bytes_of_a_job));
    return jobs > 0 ? (uint32_t)jobs : 1;
}

static void raise_to_share(uint64_t *most, uint64_t total, uint32_t jobs)
{
    const uint64_t share = (total + jobs - 1) / jobs;
    if (share > *most)
        *most = share;
}

uint32_t auto_jobs_update(AutoJobs *control, uint32_t busy, uint64_t ended)
{
    const Nanoseconds now = clock_now();
    /* A sample costs more with more jobs, and tells more too. */
    const Nanoseconds interval = AUTO_JOBS_INTERVAL * (1 + control->jobs / JOBS_PER_INTERVAL) * 9 / 10;
    if (busy == 0 || now - control->last_sample < interval)
        return control->jobs;
    control->last_sample = now;
    const Census census = census_take(getpid());
    if (census.runnable == 0)
        return control->jobs;
    control->samples++;
    control->busy += busy;
    /* The supervisor, which is running now, does not count. */
    control->runnable += census.runnable - 1;
    raise_to_share(&control->tasks_of_a_job, census.tasks - 1, control->jobs);
    raise_to_share(&control->bytes_of_a_job, census.bytes, control->jobs);
    if (control->samples >= FEWEST_SAMPLES && ended - control->ended_before >= control->jobs)
        *control = (AutoJobs){.jobs = decide(control, census), .last_sample = now, .ended_before = ended};
    return control->jobs;
}
