#include "preload/supervisor/actions.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/assignments.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/output/report_files.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/record/leftovers_hint.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/restart.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

static void make_job_folders(uint32_t jobs)
{
    static uint32_t made;
    if (made >= jobs)
        return;
    Text path = {0};
    text_add(&path, session.jobs_folder);
    bool is_made = made > 0 || folder_create_private(text_string(&path));
    for (; is_made && made < jobs; made++) {
        text_truncate(&path, 0);
        text_printf(&path, "%s/%u", session.jobs_folder, made + 1);
        is_made = mkdir(text_string(&path), S_IRWXU) == 0;
    }
    if (!is_made)
        run_give_up("cannot create %s for a parallel job: %s", text_string(&path), strerror(errno));
    text_release(&path);
}

static void assign(Worker *worker, Assignment assignment)
{
    const bool restarts = worker_is_fast_forwarding(worker);
    worker->assignment = assignment;
    worker->deadline = 0;
    unit_run_note_assignment(worker);
    if (assignment.kind < ATTEMPT_COUNTED)
        console_clear_live();
    if (!assignment.mutes_reports && (restarts || unit_run.unit->settings.scope == SCOPE_PROCESS))
        report_files_remove();
    if (!restarts) {
        assignment_send(worker);
        return;
    }
    worker->started_for = assignment.attempt;
    worker->late_failures = 0;
    restart_program(worker);
    if (assignment.action == ACTION_ATTEMPT)
        record_begin(&worker->record, unit_run.unit, assignment.attempt, &worker->capture);
}

static void start_attempt(Worker *worker, uint32_t snapshots)
{
    Assignment assignment = assignment_for_attempt(worker);
    assignment.snapshots = snapshots;
    /* After the kept setups the same attempt goes on, and has waited already. */
    if (snapshots > 0)
        assignment.delay = 0;
    make_job_folders(assignment.job);
    assign(worker, assignment);
}

static void start_replay(Worker *worker)
{
    const UnitRecord *unit = unit_run.unit;
    if (tally_attempts(&unit->tally) > 0 && !scheduler->terms.is_sandboxed)
        console_say(TONE_PLAIN, "%s: the framework now lists the final results; no test runs again",
                    unit->name);
    assign(worker, assignment_for_replay());
}

static void hold(Worker *worker, const SchedulerAction *action)
{
    const Assignment assignment = {.action = ACTION_WAIT,
                                   .first_snapshot = action->first_snapshot,
                                   .snapshots = action->snapshots,
                                   .may_capture = unit_run.may_capture,
                                   .rolls_back_files = unit_run.unit->settings.rolls_back_files,
                                   .parallel = scheduler_is_parallel(scheduler)};
    worker_answer(worker, &assignment, NULL);
}

static void answer_acceptance(Worker *worker)
{
    const bool is_accepted = scheduler->workers[worker->index].acceptance == ACCEPTANCE_PROMISED;
    worker_answer(worker, NULL, &(Message){.kind = is_accepted ? MESSAGE_YES : MESSAGE_GO_ON});
}

static void explain_failure(Worker *worker, Verdict verdict)
{
    const UnitRecord *unit = unit_run.unit;
    const Settings *settings = &unit->settings;
    const uint64_t number = worker->record.number;
    if (settings->chaos != 0 && worker->varied.length > 0)
        notice_varied(unit->name, number, text_string(&worker->varied));
    leftovers_hint(&worker->record);
    run_say_how_to_repeat(settings, number);
    if (number >= settings->attempts && session.why_one_attempt == NULL)
        return;
    if (worker->record.why_final != NULL)
        console_say(TONE_BAD, "%s is not retried: %s", unit->name, worker->record.why_final);
    else if (scheduler_is_hunting(scheduler))
        return;
    else if (verdict == VERDICT_OPEN)
        console_say(TONE_WARNING, "retrying %s", unit->name);
    else
        console_say(TONE_BAD, "%s is not retried: %s", unit->name,
                    scheduler->retries_left == 0 ? "REPEAT_MAX_RETRIES is used up"
                                                 : "REPEAT_MIN_PASSES is out of reach");
}

static void show_plain_output(Worker *worker)
{
    if (!unit_run.holds_output)
        capture_release(&worker->capture);
}

static void discard(Worker *worker, bool has_failed)
{
    if (scheduler->terms.isolation != ISOLATION_NONE)
        worker_end_attempt(worker, 0);
    if (has_failed)
        driver_note_retry();
    if (!has_failed)
        capture_discard(&worker->capture);
    else if (unit_run.holds_output)
        capture_quote(&worker->capture);
    else
        capture_release(&worker->capture);
}

static void release(Worker *worker, WorkerState state)
{
    worker_release(worker, state);
    capture_discard(&worker->capture);
}

static void give_verdict(Worker *last, Verdict verdict)
{
    verdict_give(unit_run.unit, verdict, last != NULL ? &last->record : NULL);
    /* A death, a hang or a leak is red even where main() ignores what the framework counts. */
    const bool has_died =
        unit_run.why_retry_was_ended != NULL ? unit_run.has_died_before : scheduler->last_bad_status != 0;
    run_expect_failure_if(unit_is_red(unit_run.unit) && (has_died || unit_run.unit->has_fatal_finding));
}

static void accept(Worker *worker, const SchedulerAction *action)
{
    show_plain_output(worker);
    give_verdict(worker, action->verdict);
    unit_run.unit->accepted_attempt = worker->record.number;
    unit_run.unit->accepted_outside_failures = worker->record.outside_failures;
    if (action->ending == ENDING_EXITS) {
        run_expect_failure_if(run_is_red());
        run_note_ending();
    }
}

static void show_last_output(Worker *worker)
{
    if (unit_is_red(unit_run.unit))
        driver_check_last_output(worker, unit_run.unit, unit_run.has_machine_output);
    capture_release(&worker->capture);
}

static void commit(Worker *worker)
{
    const UnitRecord *unit = unit_run.unit;
    worker_adopt(worker);
    show_last_output(worker);
    unit_run_close();
    event_file_flush();
    answer_verdict(worker, unit);
}

static _Noreturn void end_run(Worker *worker, const SchedulerAction *action)
{
    const bool hides_failure = status_looks_green(action->wait_status) && unit_is_red(unit_run.unit);
    const int status =
        hides_failure && scheduler->last_bad_status != 0 ? scheduler->last_bad_status : action->wait_status;
    if (worker != NULL) {
        show_last_output(worker);
        release(worker, action->was);
    }
    if (action->ending == ENDING_TIMED_OUT)
        descendants_end(0, 0);
    unit_run_close();
    run_expect_failure_if(run_is_red());
    run_end(status);
}

static void carry_out(const SchedulerAction *action)
{
    if (action->kind == DO_GIVE_UP)
        run_give_up("%s", action->reason);
    Worker *worker = action->worker != NO_WORKER ? &workers[action->worker] : NULL;
    if (action->kind == DO_END_RUN)
        end_run(worker, action);
    if (action->kind == DO_GIVE_VERDICT)
        give_verdict(worker, action->verdict);
    if (worker == NULL)
        return;
    if ((action->kind == DO_START || action->kind == DO_REPLAY) && !worker_is_taken(worker))
        worker_prepare(action->worker);
    switch (action->kind) {
    case DO_RESERVE:
        worker_prepare(action->worker)->awaits_answer = true;
        break;
    case DO_HOLD:
        hold(worker, action);
        break;
    case DO_START:
        start_attempt(worker, action->snapshots);
        break;
    case DO_REPLAY:
        start_replay(worker);
        break;
    case DO_ANSWER_ACCEPTANCE:
        answer_acceptance(worker);
        break;
    case DO_EXPLAIN_FAILURE:
        explain_failure(worker, action->verdict);
        break;
    case DO_SHOW_FAILED_OUTPUT:
        show_plain_output(worker);
        break;
    case DO_DISCARD:
        discard(worker, action->outcome >= OUTCOME_FAILED);
        break;
    case DO_RELEASE:
        release(worker, action->was);
        break;
    case DO_ACCEPT:
        accept(worker, action);
        break;
    case DO_COMMIT:
        commit(worker);
        break;
    default:
        break;
    }
}

void schedule(const Worker *worker, SchedulerEvent event)
{
    static SchedulerActions *actions;
    if (actions == NULL)
        actions = pages_map(sizeof *actions);
    event.worker = worker->index;
    for (;;) {
        event.now = clock_now();
        scheduler_handle(scheduler, &event, actions);
        for (size_t i = 0; i < actions->count; i++)
            carry_out(&actions->items[i]);
        if (actions->count == 0 || actions->items[actions->count - 1].kind != DO_RESTORE)
            return;
        /* The one place between two attempts: the processes of one have ended, and the next has not begun. */
        const bool is_restored = outside_state_restore(unit_run.unit, worker, run_is_hurried);
        event =
            (SchedulerEvent){.kind = is_restored ? ON_RESTORED : ON_RESTORE_FAILED, .worker = worker->index};
    }
}

void schedule_end(Worker *worker, SchedulerEventKind kind, Ending ending, int wait_status)
{
    const bool is_replay = worker->assignment.action == ACTION_REPLAY;
    if (!is_replay) {
        driver_check_failures(worker, wait_status);
        unit_run_check_retry(&worker->record);
    }
    const AttemptOutcome outcome = is_replay ? OUTCOME_SKIPPED : record_end(&worker->record);
    schedule(worker, (SchedulerEvent){
                         .kind = kind, .ending = ending, .wait_status = wait_status, .outcome = outcome});
}
