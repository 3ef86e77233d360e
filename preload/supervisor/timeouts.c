#include "preload/supervisor/timeouts.h"

#include "preload/ipc/session.h"
#include "preload/supervisor/backtrace.h"
#include "preload/supervisor/dispatch.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/signals.h"
#include "preload/supervisor/unit_run.h"
#include "preload/unhooked/whole_test.h"

/* How long the run was stopped is not known, so every limit starts again. */
static void renew_deadlines(void)
{
    FOR_EACH_WORKER (worker) {
        Progress *progress = &worker->channel->progress;
        Nanoseconds deadline = progress->deadline;
        if (worker->deadline != 0)
            worker->deadline = clock_now() + session.settings.timeout;
        if (deadline > 0)
            atomic_compare_exchange_strong(&progress->deadline, &deadline, clock_now() + progress->limit);
    }
}

Nanoseconds timeouts_check(Nanoseconds longest)
{
    FOR_EACH_WORKER (worker) {
        if (worker->process == 0 || worker->awaits_answer ||
            (unit_run.unit != NULL && !worker_is_busy(worker)))
            continue;
        Progress *progress = &worker->channel->progress;
        Nanoseconds deadline = worker->deadline != 0 ? worker->deadline : progress->deadline;
        const Nanoseconds left = deadline - clock_now();
        if (deadline <= 0 || left > 0) {
            longest = deadline > 0 && left < longest ? left : longest;
            continue;
        }
        if (whole_test_holds_hooked_program()) {
            worker->deadline = 0;
            continue;
        }
        if (signals_have_continued()) {
            renew_deadlines();
            return 0;
        }
        /* The step's own messages come first, and may show that it has ended after all. */
        dispatch_messages(worker);
        longest = 0;
        if (worker->process == 0 || worker->awaits_answer)
            continue;
        if (worker->deadline == 0 &&
            !atomic_compare_exchange_strong(&progress->deadline, &deadline, DEADLINE_MISSED))
            continue;
        backtrace_sample_hang(worker->index, worker->process);
        if (worker->deadline == 0 && progress->in_child)
            worker_end_step(worker);
        else
            exits_timed_out(worker);
    }
    return longest;
}
