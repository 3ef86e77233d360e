/*
 * The demand of one attempt is the share of samples in which its threads could run. Unlike CPU time, that
 * does not shrink when other programs load the machine. It is judged only once attempts have ended, because a
 * test that sleeps first may compute later.
 */
#include "preload/sandbox/auto_jobs.h"

#include "preload/contract/settings/settings.h"
#include "preload/linux/process_info.h"

#include <unistd.h>

enum { FEWEST_SAMPLES = 10, LARGEST_STEP = 16, DEEPEST_TREE = 16, JOBS_PER_INTERVAL = 16 };

typedef struct Census {
    unsigned depth;
    uint64_t runnable;
} Census;

static void count_process(void *context, pid_t process);

static void count_thread(void *context, pid_t thread)
{
    Census *census = context;
    ProcessInfo info;
    /* Depth 1 is the supervisor, which is running now. */
    census->runnable += census->depth > 1 && process_read(thread, &info) && info.is_runnable;
    if (census->depth <= DEEPEST_TREE)
        thread_each_child(thread, count_process, census);
}

static void count_process(void *context, pid_t process)
{
    Census *census = context;
    census->depth++;
    process_each_thread(process, count_thread, census);
    census->depth--;
}

void auto_jobs_init(AutoJobs *control, uint32_t processors)
{
    *control = (AutoJobs){.processors = processors, .jobs = processors};
}

uint32_t auto_jobs_decide(const AutoJobs *control)
{
    /* A quarter of the processors is left free, so that a test with a deadline wakes on time. */
    const uint64_t fitting = control->runnable == 0
                                 ? MOST_JOBS
                                 : control->busy * control->processors * 3 / (control->runnable * 4);
    const uint64_t reachable = (uint64_t)control->jobs * LARGEST_STEP;
    const uint64_t most = reachable < MOST_JOBS ? reachable : MOST_JOBS;
    return (uint32_t)(fitting < control->processors ? control->processors : fitting < most ? fitting : most);
}

/* Without this file no attempt would be found, and all would seem idle. */
static bool children_are_listed(void)
{
    return access("/proc/thread-self/children", R_OK) == 0;
}

uint32_t auto_jobs_update(AutoJobs *control, uint32_t busy, uint64_t ended)
{
    const Nanoseconds now = clock_now();
    /* A sample costs more with more jobs, and tells more too. */
    const Nanoseconds interval = AUTO_JOBS_INTERVAL * (1 + control->jobs / JOBS_PER_INTERVAL) * 9 / 10;
    if (busy == 0 || now - control->last_sample < interval)
        return control->jobs;
    control->last_sample = now;
    control->samples++;
    control->busy += busy;
    Census census = {0};
    count_process(&census, getpid());
    control->runnable += census.runnable;
    if (control->samples >= FEWEST_SAMPLES && ended - control->ended_before >= control->jobs &&
        children_are_listed())
        *control = (AutoJobs){.processors = control->processors,
                              .jobs = auto_jobs_decide(control),
                              .last_sample = now,
                              .ended_before = ended};
    return control->jobs;
}
