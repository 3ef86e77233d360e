#include "preload/supervisor/driver_limit.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/record/backtrace.h"
#include "preload/supervisor/unit_run.h"
#include "preload/unhooked/whole_test.h"

#include <sys/prctl.h>
#include <unistd.h>

static bool runs_code(const Supervisor *supervisor, const Worker *worker)
{
    return worker->process != 0 && (supervisor->run.unit == NULL || worker_is_busy(worker));
}

/* Never 0. */
static Nanoseconds step_start(const Worker *worker)
{
    const Progress *progress = &worker->channel->progress;
    if (progress->phase >= PHASE_FIXTURE)
        return progress->started;
    return worker->record.is_open ? worker->record.started : session.started;
}

static TestEvent running_step(Supervisor *supervisor, Worker *worker)
{
    static Text output;
    const UnitRecord *unit = supervisor->run.unit;
    const TestRecord *test = worker->record.is_open
                                 ? results_find_test(&supervisor->results, worker->channel->progress.test)
                                 : NULL;
    if (test == NULL && worker->record.is_open && unit->settings.scope == SCOPE_PROCESS)
        test = unit->tests.items[0];
    text_truncate(&output, 0);
    return (TestEvent){.unit = unit != NULL ? unit->name : session.run.name,
                       .test = test != NULL ? test->id : NULL,
                       .attempt = worker->record.is_open ? worker->record.number : 1,
                       .outcome = {.result = RESULT_TIMEOUT, .duration = clock_now() - step_start(worker)},
                       .output = &output,
                       .output_dropped = capture_peek(&worker->capture, &output)};
}

/* In a process of its own, since a test that is only slow must not wait for us. */
static void report_with_backtrace(Worker *worker, TestEvent event)
{
    backtrace_sample_running(&worker->stacks, worker->process);
    signal_block_all(NULL);
    if (process_copy(0) == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
        console_hold_lines();
        backtrace_attach(&event, &worker->stacks, 0);
        if (event.frame_count > 0)
            event_still_running(&event, &session.driver);
        event_file_flush();
        _exit(0);
    }
    signals_unblock();
}

static void show_output(Supervisor *supervisor, Worker *worker)
{
    /* The attempts of a hunt are many, and none of them is the one that the driver is to see. */
    if (supervisor->run.unit != NULL && !supervisor->run.is_quiet && worker->record.is_open)
        capture_stop_holding(&worker->capture);
}

Nanoseconds driver_limit_check(Supervisor *supervisor, Nanoseconds longest)
{
    const Nanoseconds time = driver_limit_warning_time(&session.driver);
    const Nanoseconds left = time - clock_now();
    if (time == 0 || left > 0)
        return time != 0 && left < longest ? left : longest;
    /* The hooked program says where it hangs, and its wrapper has no row. */
    if (whole_test_holds_hooked_program())
        event_file_discard();
    console_release_lines();
    FOR_EACH_WORKER (worker, supervisor) {
        if (!runs_code(supervisor, worker))
            continue;
        const Nanoseconds start = step_start(worker);
        const bool seems_hung =
            clock_now() - start >= driver_last_stretch(&session.driver) / 4 && start != worker->reported_step;
        if (event_file_is_open() && (seems_hung || !supervisor->driver.has_warned_of_limit)) {
            const TestEvent event = running_step(supervisor, worker);
            event_still_running(&event, &session.driver);
            event_file_flush();
            if (seems_hung) {
                worker->reported_step = start;
                report_with_backtrace(worker, event);
            }
        }
        show_output(supervisor, worker);
    }
    supervisor->driver.has_warned_of_limit = true;
    return longest;
}

void driver_limit_interrupt(Supervisor *supervisor)
{
    FOR_EACH_WORKER (worker, supervisor) {
        if (!runs_code(supervisor, worker))
            continue;
        if (!supervisor->run.is_quiet && step_start(worker) != worker->reported_step) {
            const TestEvent event = running_step(supervisor, worker);
            event_still_running(&event, driver_limit_is_near(&session.driver) ? &session.driver : NULL);
        }
        show_output(supervisor, worker);
    }
    console_release_lines();
    event_file_flush();
}
