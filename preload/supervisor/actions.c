#include "preload/supervisor/actions.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/assignments.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/muting.h"
#include "preload/supervisor/output/report_files.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/record/leftovers_hint.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/restart.h"
#include "preload/supervisor/script_output.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>

static void make_job_folders(Supervisor *supervisor, uint32_t jobs)
{
    if (supervisor->job_folders >= jobs)
        return;
    Text path = {0};
    text_add(&path, session.jobs_folder);
    bool is_made = supervisor->job_folders > 0 || folder_create_private(text_string(&path));
    for (; is_made && supervisor->job_folders < jobs; supervisor->job_folders++) {
        text_truncate(&path, 0);
        text_printf(&path, "%s/%u", session.jobs_folder, supervisor->job_folders + 1);
        is_made = mkdir(text_string(&path), S_IRWXU) == 0;
    }
    if (!is_made)
        run_give_up(supervisor, "cannot create %s for a parallel job: %s", text_string(&path),
                    strerror(errno));
    text_release(&path);
}

/* No process is left to show the results, so the run ends here. */
static _Noreturn void end_without_restart(Supervisor *supervisor, const Worker *worker, const char *why)
{
    UnitRecord *unit = supervisor->run.unit;
    if (unit->tally.failures == 0)
        run_give_up(supervisor, "a new start is needed, but %s", why);
    if (worker->assignment.action == ACTION_ATTEMPT) {
        console_say(TONE_BAD, "%s is not retried: it needs a new start of the program, but %s", unit->name,
                    why);
        verdict_give(&supervisor->results, unit, VERDICT_FAILED, NULL);
    } else {
        console_say(TONE_BAD, "%s ends the run: it needs a new start of the program, but %s", unit->name,
                    why);
    }
    unit_run_close(supervisor);
    run_end(supervisor, W_EXITCODE(STATUS_FAILED, 0));
}

static void assign(Supervisor *supervisor, Worker *worker, Assignment assignment)
{
    const bool restarts = worker_is_fast_forwarding(worker);
    worker->assignment = assignment;
    worker->deadline = 0;
    unit_run_note_assignment(supervisor, worker);
    if (assignment.kind < ATTEMPT_COUNTED)
        console_clear_live();
    if (!assignment.mutes_reports && (restarts || supervisor->run.unit->settings.scope == SCOPE_PROCESS))
        report_files_remove(&supervisor->report_files);
    if (!restarts) {
        assignment_send(supervisor, worker);
        return;
    }
    worker->started_for = assignment.attempt;
    worker->late_failures = 0;
    Text why_not = {0};
    if (!restart_program(supervisor, worker, &why_not))
        end_without_restart(supervisor, worker, text_string(&why_not));
    if (assignment.action == ACTION_ATTEMPT)
        record_begin(&worker->record, supervisor->run.unit, assignment.attempt);
}

static void start_attempt(Supervisor *supervisor, Worker *worker, uint32_t snapshots)
{
    Assignment assignment = assignment_for_attempt(supervisor, worker);
    assignment.snapshots = snapshots;
    /* After the kept setups the same attempt goes on, and has waited already. */
    if (snapshots > 0)
        assignment.delay = 0;
    make_job_folders(supervisor, assignment.job);
    assign(supervisor, worker, assignment);
}

static void start_replay(Supervisor *supervisor, Worker *worker)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (tally_attempts(&unit->tally) > 0 && !supervisor->scheduler->terms.is_sandboxed)
        console_say(TONE_PLAIN, "%s: the framework now lists the final results; no test runs again",
                    unit->name);
    assign(supervisor, worker, assignment_for_replay(supervisor));
}

static void hold(Supervisor *supervisor, Worker *worker, const SchedulerAction *action)
{
    const Assignment assignment = {.action = ACTION_WAIT,
                                   .first_snapshot = action->first_snapshot,
                                   .snapshots = action->snapshots,
                                   .may_capture = unit_run_capturable(supervisor),
                                   .rolls_back_files = supervisor->run.unit->settings.rolls_back_files,
                                   .parallel = scheduler_is_parallel(supervisor->scheduler)};
    worker_answer(worker, &assignment, NULL);
}

static void answer_acceptance(Worker *worker)
{
    const bool is_accepted = worker->status->acceptance == ACCEPTANCE_PROMISED;
    worker_answer(worker, NULL, &(Message){.kind = is_accepted ? MESSAGE_YES : MESSAGE_GO_ON});
}

static void explain_failure(Supervisor *supervisor, Worker *worker, Verdict verdict)
{
    const UnitRecord *unit = supervisor->run.unit;
    const Settings *settings = &unit->settings;
    const uint64_t number = worker->record.number;
    if (settings->chaos != 0 && worker->varied.length > 0)
        notice_varied(unit->name, number, text_string(&worker->varied));
    if (!supervisor->run.is_out_of_time)
        leftovers_hint(&supervisor->run.leftovers_hint, &worker->record);
    run_say_how_to_repeat(settings, number);
    if (number >= settings->attempts && session.why_one_attempt == NULL)
        return;
    if (worker->record.why_final != NULL)
        console_say(TONE_BAD, "%s is not retried: %s", unit->name, worker->record.why_final);
    else if (scheduler_is_hunting(supervisor->scheduler))
        return;
    else if (verdict == VERDICT_OPEN)
        console_say(TONE_WARNING, "retrying %s", unit->name);
    else
        console_say(TONE_BAD, "%s is not retried: %s", unit->name,
                    supervisor->scheduler->retries_left == 0 ? "REPEAT_MAX_RETRIES is used up"
                                                             : "REPEAT_MIN_PASSES is out of reach");
}

static void show_plain_output(Supervisor *supervisor, Worker *worker)
{
    if (!supervisor->run.holds_output && !supervisor->run.hides_retries)
        capture_release(&worker->capture);
}

static void discard(Supervisor *supervisor, Worker *worker, bool has_failed)
{
    if (supervisor->scheduler->terms.isolation != ISOLATION_NONE)
        worker_end_attempt(supervisor, worker, 0);
    if (has_failed)
        driver_note_retry(supervisor);
    if (!has_failed)
        capture_discard(&worker->capture);
    else if (supervisor->run.holds_output || supervisor->run.hides_retries)
        capture_quote(&worker->capture);
    else
        capture_release(&worker->capture);
}

static void release(Supervisor *supervisor, Worker *worker, WorkerState state)
{
    worker_release(supervisor, worker, state);
    capture_discard(&worker->capture);
}

static void give_verdict(Supervisor *supervisor, Worker *last, Verdict verdict)
{
    verdict_give(&supervisor->results, supervisor->run.unit, verdict, last != NULL ? &last->record : NULL);
    /* A death, a hang or a leak is red even where main() ignores what the framework counts. */
    const bool has_died = supervisor->run.why_retry_was_ended != NULL
                              ? supervisor->run.has_died_before
                              : supervisor->scheduler->last_bad_status != 0;
    run_expect_failure_if(supervisor, unit_is_red(supervisor->run.unit) &&
                                          (has_died || supervisor->run.unit->has_fatal_finding));
}

static void accept(Supervisor *supervisor, Worker *worker, const SchedulerAction *action)
{
    show_plain_output(supervisor, worker);
    give_verdict(supervisor, worker, action->verdict);
    supervisor->run.unit->accepted_attempt = worker->record.number;
    supervisor->run.unit->accepted_outside_failures = worker->record.outside_failures;
    if (action->ending == ENDING_EXITS) {
        run_expect_failure_if(supervisor, supervisor->results.is_red);
        supervisor->is_ending = true;
    }
}

static void show_last_output(Supervisor *supervisor, Worker *worker)
{
    driver_check_shown_output(supervisor, worker);
    if (unit_is_red(supervisor->run.unit))
        driver_check_last_output(supervisor, worker, supervisor->run.unit,
                                 supervisor->run.has_machine_output);
    script_output_settle(supervisor, worker);
    capture_release(&worker->capture);
}

static void commit(Supervisor *supervisor, Worker *worker)
{
    const UnitRecord *unit = supervisor->run.unit;
    worker_adopt(worker);
    show_last_output(supervisor, worker);
    unit_run_close(supervisor);
    event_file_flush();
    answer_verdict(worker, unit);
}

static _Noreturn void end_run(Supervisor *supervisor, Worker *worker, const SchedulerAction *action)
{
    const bool hides_failure = status_looks_green(action->wait_status) && unit_is_red(supervisor->run.unit);
    const int status = hides_failure && supervisor->scheduler->last_bad_status != 0
                           ? supervisor->scheduler->last_bad_status
                           : action->wait_status;
    if (worker != NULL) {
        show_last_output(supervisor, worker);
        release(supervisor, worker, action->was);
    }
    if (action->ending == ENDING_TIMED_OUT)
        descendants_end(0, 0);
    unit_run_close(supervisor);
    run_expect_failure_if(supervisor, supervisor->results.is_red);
    run_end(supervisor, status);
}

static void carry_out(Supervisor *supervisor, const SchedulerAction *action)
{
    if (action->kind == DO_GIVE_UP)
        run_give_up(supervisor, "%s", action->reason);
    Worker *worker = action->worker != NO_WORKER ? &supervisor->workers[action->worker] : NULL;
    if (action->kind == DO_END_RUN)
        end_run(supervisor, worker, action);
    if (action->kind == DO_GIVE_VERDICT)
        give_verdict(supervisor, worker, action->verdict);
    if (worker == NULL)
        return;
    if ((action->kind == DO_START || action->kind == DO_REPLAY) && !worker_is_taken(worker))
        worker_prepare(supervisor, action->worker);
    switch (action->kind) {
    case DO_RESERVE:
        worker_prepare(supervisor, action->worker)->awaits_answer = true;
        break;
    case DO_HOLD:
        hold(supervisor, worker, action);
        break;
    case DO_START:
        start_attempt(supervisor, worker, action->snapshots);
        break;
    case DO_REPLAY:
        start_replay(supervisor, worker);
        break;
    case DO_ANSWER_ACCEPTANCE:
        answer_acceptance(worker);
        break;
    case DO_EXPLAIN_FAILURE:
        explain_failure(supervisor, worker, action->verdict);
        break;
    case DO_SHOW_FAILED_OUTPUT:
        show_plain_output(supervisor, worker);
        break;
    case DO_DISCARD:
        discard(supervisor, worker, action->outcome >= OUTCOME_FAILED);
        break;
    case DO_RELEASE:
        release(supervisor, worker, action->was);
        break;
    case DO_ACCEPT:
        accept(supervisor, worker, action);
        break;
    case DO_COMMIT:
        commit(supervisor, worker);
        break;
    default:
        break;
    }
}

void schedule(Supervisor *supervisor, const Worker *worker, SchedulerEvent event)
{
    SchedulerActions *actions = supervisor->actions;
    event.worker = worker->index;
    for (;;) {
        event.now = clock_now();
        scheduler_handle(supervisor->scheduler, &event, actions);
        for (size_t i = 0; i < actions->count; i++)
            carry_out(supervisor, &actions->items[i]);
        if (actions->count == 0 || actions->items[actions->count - 1].kind != DO_RESTORE)
            return;
        /* The one place between two attempts: the processes of one have ended, and the next has not begun. */
        const bool is_restored =
            outside_state_restore(supervisor, supervisor->run.unit, worker, run_is_hurried);
        event =
            (SchedulerEvent){.kind = is_restored ? ON_RESTORED : ON_RESTORE_FAILED, .worker = worker->index};
    }
}

void schedule_end(Supervisor *supervisor, Worker *worker, SchedulerEventKind kind, Ending ending,
                  int wait_status)
{
    if (worker->record.is_suspended && muting_suspend(supervisor, worker)) {
        schedule(supervisor, worker,
                 (SchedulerEvent){.kind = ON_ATTEMPT_SUSPENDED, .ending = ending, .outcome = OUTCOME_FAILED});
        return;
    }
    const bool is_replay = worker->assignment.action == ACTION_REPLAY;
    if (!is_replay) {
        driver_check_failures(supervisor, worker, wait_status);
        unit_run_check_retry(supervisor, &worker->record);
    }
    const AttemptOutcome outcome = is_replay ? OUTCOME_SKIPPED : record_end(&worker->record);
    schedule(
        supervisor, worker,
        (SchedulerEvent){.kind = kind, .ending = ending, .wait_status = wait_status, .outcome = outcome});
}
