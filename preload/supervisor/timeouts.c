#include "preload/supervisor/timeouts.h"

#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"
#include "preload/supervisor/dispatch.h"
#include "preload/supervisor/driver_limit.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/record/backtrace.h"
#include "preload/supervisor/threads.h"
#include "preload/supervisor/unit_run.h"
#include "preload/unhooked/whole_test.h"

#include <inttypes.h>

/* A retry with no other limit gets this long for a step, and so many times what the first attempt took. */
#define RETRY_LIMIT (20 * SECOND)
enum { RETRY_LIMIT_FACTOR = 10 };
/* One that uses a twentieth of a processor may have failed early in a long test. It may also be spinning. */
#define LONGEST_EXTENSION (600 * SECOND)
enum { BUSY_SHARE = 20 };

/* What the failed attempt has left behind, such as a lock, may block a retry for ever. 0 for no deadline. */
static Nanoseconds retry_deadline(const Supervisor *supervisor, const Worker *worker, Nanoseconds *limit)
{
    const Progress *progress = &worker->channel->progress;
    if (supervisor->run.unit == NULL || worker->retry_started == 0)
        return 0;
    /* A new start has main() and the earlier units to get through. */
    const Nanoseconds since =
        worker_is_fast_forwarding(worker) ? session.started : supervisor->run.unit->started;
    *limit = RETRY_LIMIT +
             RETRY_LIMIT_FACTOR * (supervisor->run.first_failure_time - since) / SECOND * SECOND +
             worker->retry_extension;
    /* Ending it a little before the driver would lets the program show its first failure, and go on. */
    if (driver_limit_warning_time(&session.driver) != 0) {
        *limit = 0;
        return worker->assignment.action == ACTION_ATTEMPT ? driver_limit_warning_time(&session.driver) : 0;
    }
    if (worker->deadline != 0 || progress->deadline != 0)
        return 0;
    return (progress->started > worker->retry_started ? progress->started : worker->retry_started) + *limit;
}

/* How long the run was stopped is not known, so every limit starts again. */
static void renew_deadlines(Supervisor *supervisor)
{
    FOR_EACH_WORKER (worker, supervisor) {
        Progress *progress = &worker->channel->progress;
        Nanoseconds deadline = progress->deadline;
        if (worker->retry_started != 0)
            worker->retry_started = clock_now();
        worker->muted_since = clock_now();
        if (worker->deadline != 0)
            worker->deadline = clock_now() + session.settings.timeout;
        if (deadline > 0)
            atomic_compare_exchange_strong(&progress->deadline, &deadline, clock_now() + progress->limit);
    }
}

static void end_retry(Supervisor *supervisor, Worker *worker, Nanoseconds limit)
{
    static Text why;
    text_truncate(&why, 0);
    if (limit > 0)
        text_printf(&why,
                    "this retry seems to hang, and was ended after %" PRId64
                    "s; REPEAT_TIMEOUT sets another limit",
                    limit / SECOND);
    else
        text_printf(&why, "this retry was ended because %s's time limit is near",
                    driver_name(session.driver.driver));
    supervisor->run.why_retry_was_ended = why.bytes;
    supervisor->run.is_out_of_time = limit <= 0;
    supervisor->run.has_died_before = supervisor->scheduler->last_bad_status != 0;
    backtrace_sample_hang(&worker->stacks, worker->process);
    exits_timed_out(supervisor, worker);
}

static bool extend_if_busy(Worker *worker)
{
    const Nanoseconds used = process_tree_cpu_time(worker->process);
    if (used - worker->retry_cpu_time < RETRY_LIMIT / BUSY_SHARE ||
        worker->retry_extension >= LONGEST_EXTENSION)
        return false;
    worker->retry_cpu_time = used;
    worker->retry_extension += RETRY_LIMIT;
    return true;
}

static Nanoseconds check_retry(Supervisor *supervisor, Worker *worker, Nanoseconds longest)
{
    Nanoseconds limit = 0;
    const Nanoseconds deadline = retry_deadline(supervisor, worker, &limit);
    const Nanoseconds left = deadline - clock_now();
    if (deadline == 0 || left > 0)
        return deadline != 0 && left < longest ? left : longest;
    if (whole_test_holds_hooked_program())
        worker->retry_started = 0;
    else if (signals_have_continued())
        renew_deadlines(supervisor);
    else if (limit == 0 || !extend_if_busy(worker))
        end_retry(supervisor, worker, limit);
    return 0;
}

static bool is_timed(const Supervisor *supervisor, const Worker *worker)
{
    return worker->process != 0 && !worker->awaits_answer &&
           (supervisor->run.unit == NULL || worker_is_busy(worker));
}

static bool is_in_muted_test(const Supervisor *supervisor, const Worker *worker)
{
    return is_timed(supervisor, worker) && worker->record.muted_test != NULL && worker->muted_limit > 0 &&
           !whole_test_holds_hooked_program();
}

static Nanoseconds check_muted_test(Supervisor *supervisor, Worker *worker, Nanoseconds longest)
{
    /* Its own messages come first, and may show that it has ended after all. */
    if (is_in_muted_test(supervisor, worker) && clock_now() >= worker->muted_since + worker->muted_limit)
        dispatch_messages(supervisor, worker);
    if (!is_in_muted_test(supervisor, worker))
        return longest;
    const Nanoseconds left = worker->muted_since + worker->muted_limit - clock_now();
    if (left > 0)
        return left < longest ? left : longest;
    if (signals_have_continued()) {
        renew_deadlines(supervisor);
    } else {
        backtrace_sample_hang(&worker->stacks, worker->process);
        exits_timed_out(supervisor, worker);
    }
    return 0;
}

static Nanoseconds check_steps(Supervisor *supervisor, Nanoseconds longest)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (!is_timed(supervisor, worker))
            continue;
        Progress *progress = &worker->channel->progress;
        Nanoseconds deadline = worker->deadline != 0 ? worker->deadline : progress->deadline;
        const Nanoseconds left = deadline - clock_now();
        const bool is_deadlocked = threads_are_deadlocked(supervisor, worker, &longest);
        if (!is_deadlocked && (deadline <= 0 || left > 0)) {
            longest = deadline > 0 && left < longest ? left : longest;
            continue;
        }
        if (whole_test_holds_hooked_program()) {
            worker->deadline = 0;
            continue;
        }
        if (signals_have_continued()) {
            renew_deadlines(supervisor);
            return 0;
        }
        /* The step's own messages come first, and may show that it has ended after all. */
        dispatch_messages(supervisor, worker);
        longest = 0;
        if (worker->process == 0 || worker->awaits_answer)
            continue;
        if (worker->deadline == 0 &&
            !atomic_compare_exchange_strong(&progress->deadline, &deadline, DEADLINE_MISSED))
            continue;
        backtrace_sample_hang(&worker->stacks, worker->process);
        if (worker->deadline == 0 && progress->in_child)
            worker_end_step(supervisor, worker);
        else
            exits_timed_out(supervisor, worker);
    }
    return longest;
}

Nanoseconds timeouts_check(Supervisor *supervisor, Nanoseconds longest)
{
    longest = threads_serve_pauses(supervisor, longest);
    /* A driver that expects a failure would take our timeout for it. */
    if (!session.driver.expects_failure)
        longest = check_steps(supervisor, longest);
    FOR_EACH_WORKER (worker, supervisor) {
        longest = check_muted_test(supervisor, worker, longest);
        if (is_timed(supervisor, worker) && worker->record.muted_test == NULL)
            longest = check_retry(supervisor, worker, longest);
    }
    return driver_limit_check(supervisor, longest);
}
