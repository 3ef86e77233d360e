#include "preload/supervisor/scheduler.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/report_files.h"
#include "preload/supervisor/restart.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/verdict.h"
#include "preload/support/status.h"

#include <sys/wait.h>

/* A retry counts from when it ends, or asks whether it may. */
static uint64_t retries_used;

static bool is_retrying(void)
{
    return !unit_run_is_hunt() && current.last_outcome >= OUTCOME_FAILED;
}

static Budget budget(uint32_t still_running)
{
    const uint64_t allowed = session.settings.max_retries;
    return (Budget){.retries_left = allowed > retries_used ? allowed - retries_used : 0,
                    .time_is_up =
                        current.unit->settings.duration > 0 && current.last_has_begun && still_running == 0};
}

static bool next_is_last(uint64_t ticket)
{
    if (unit_run_time_is_up())
        session.shared->tickets.limit = 0;
    return ticket + 1 >= shard_attempts(&current.unit->settings) || unit_run_time_is_up();
}

static void give_assignment(Worker *worker, Assignment assignment)
{
    worker->assignment = assignment;
    worker->is_busy = true;
    worker->is_rejected = assignment.mutes_reports;
    worker->is_accepted = false;
    worker->deadline = 0;
    if (worker == current.waiting)
        current.waiting = NULL;
    if (!assignment.only_counted)
        console_clear_live();
    const bool needs_image = !worker_is_taken(worker);
    if (!assignment.mutes_reports && (needs_image || current.unit->settings.scope == SCOPE_PROCESS))
        report_files_remove();
    if (needs_image) {
        restart_program(worker);
        if (assignment.action == ACTION_ATTEMPT)
            record_begin(&worker->record, current.unit, assignment.attempt, &worker->capture);
    } else {
        unit_run_capture(worker);
        worker_answer(worker, &worker->assignment, NULL);
    }
}

/* NULL when a snapshot will soon be free. */
static Worker *choose_worker(bool is_last)
{
    bool has_snapshots = false;
    Worker *idle = NULL;
    FOR_EACH_WORKER (worker) {
        has_snapshots |= worker->snapshot != 0;
        if (idle == NULL && worker_has_idle_snapshot(worker) && worker != current.closer.worker)
            idle = worker;
    }
    /* The program itself makes the last attempt, so that a clean hunt leaves it its children and locks. */
    if (current.waiting != NULL && (is_last || !has_snapshots))
        return current.waiting->awaits_answer ? current.waiting : NULL;
    if (has_snapshots)
        return idle;
    current.isolation = ISOLATION_EXEC;
    return worker_prepare_any();
}

static void start_attempts(void)
{
    Tickets *tickets = &session.shared->tickets;
    while (!current.last_has_begun && workers_busy() < unit_run_jobs_now()) {
        uint64_t ticket = tickets->next;
        const bool is_last = next_is_last(ticket);
        Worker *worker = choose_worker(is_last);
        if (worker == NULL)
            return;
        if (!atomic_compare_exchange_strong(&tickets->next, &ticket, ticket + 1))
            continue;
        current.last_has_begun = is_last;
        give_assignment(worker, unit_run_assignment(ticket, is_last, worker));
    }
    if (workers_busy() == 0)
        run_give_up("the count of attempts has been overwritten");
}

void scheduler_begin(Worker *worker)
{
    const uint32_t snapshots = unit_run_snapshots();
    for (uint32_t i = 0; i < snapshots; i++)
        worker_prepare(snapshot_channel(worker->index, i))->awaits_answer = true;
    current.waiting = worker;
    const bool has_no_attempts = shard_attempts(&current.unit->settings) == 0;
    if (has_no_attempts || (unit_run_is_hunt() && !current.is_staged && snapshots > 0)) {
        worker_answer(worker,
                      &(Assignment){.action = ACTION_WAIT,
                                    .snapshots = snapshots,
                                    .may_capture = current.may_capture,
                                    .parallel = unit_run_jobs() > 1},
                      NULL);
        return;
    }
    const uint64_t ticket = session.shared->tickets.next++;
    current.last_has_begun = next_is_last(ticket);
    Assignment assignment = unit_run_assignment(ticket, current.last_has_begun, worker);
    assignment.snapshots = snapshots;
    assignment.delay = 0;
    give_assignment(worker, assignment);
    start_attempts();
}

static void vacate_all_but(const Worker *kept)
{
    FOR_EACH_WORKER (worker) {
        if (worker != kept && (worker_is_taken(worker) || worker->awaits_answer)) {
            worker_vacate(worker);
            capture_discard(&worker->capture);
        }
    }
    current.waiting = NULL;
}

static void take_back_assignment(Worker *worker)
{
    if (worker->assignment.action == ACTION_ATTEMPT) {
        session.shared->tickets.next--;
        current.last_has_begun = false;
    }
    current.replay_has_begun = false;
    worker->is_busy = false;
}

void scheduler_checkpoint(Worker *worker, unsigned flags)
{
    take_back_assignment(worker);
    worker->record.is_open = false;
    current.unit->attempts_begun--;
    current.is_staged = false;
    worker_adopt(worker);
    vacate_all_but(worker);
    capture_release(&worker->capture);
    unit_run_choose_isolation(flags);
    unit_run_start_clock();
    scheduler_begin(worker);
}

void scheduler_spoiled(Worker *worker)
{
    take_back_assignment(worker);
    vacate_all_but(NULL);
    if (current.unit->settings.verbose)
        console_say(
            TONE_PLAIN,
            "%s: an attempt closed a descriptor that the snapshot needs, so later attempts get a new image",
            current.unit->name);
    scheduler_advance();
}

void answer_verdict(Worker *worker, const UnitRecord *unit)
{
    Message answer = outcome_message(MESSAGE_ANSWER, &unit->last_loose_failure.outcome);
    answer.subject = unit->loose_owner;
    answer.flags = unit_is_red(unit) ? FLAG_RED : 0;
    worker_answer(worker, NULL, &answer);
}

static void go_on_from(Worker *worker)
{
    const UnitRecord *unit = current.unit;
    worker->is_busy = false;
    worker_adopt(worker);
    vacate_all_but(worker);
    capture_release(&worker->capture);
    unit_run_close();
    event_file_flush();
    answer_verdict(worker, unit);
}

static void undo(Worker *worker, bool has_failed)
{
    if (current.isolation == ISOLATION_NONE)
        current.waiting = worker;
    else
        worker_end_attempt(worker, 0);
    if (!has_failed)
        capture_discard(&worker->capture);
    else if (current.has_machine_output)
        capture_quote(&worker->capture);
    else
        capture_release(&worker->capture);
}

static _Noreturn void end_with(const Closer *closer)
{
    int status = closer->wait_status;
    const bool looks_green = status == 0 || status == W_EXITCODE(STATUS_SKIPPED, 0);
    if (looks_green && unit_is_red(current.unit) && current.last_bad_status != 0)
        status = current.last_bad_status;
    if (closer->worker != NULL)
        capture_release(&closer->worker->capture);
    vacate_all_but(NULL);
    if (closer->ending == ENDING_TIMED_OUT)
        descendants_end(0, 0);
    unit_run_close();
    run_expect_failure_if(run_is_red());
    run_end(status);
}

static bool closer_can_stand(const Closer *closer)
{
    Worker *worker = closer->worker;
    if (worker == NULL || closer->ending == ENDING_TIMED_OUT || worker->process == 0)
        return false;
    return closer->ending == ENDING_EXITS || !worker->assignment.may_be_undone || worker->is_accepted ||
           (!worker->is_rejected && record_shows_verdict(&worker->record));
}

static void close_unit(Verdict verdict)
{
    const Closer closer = current.closer;
    UnitRecord *unit = current.unit;
    session.shared->tickets.limit = 0;
    const bool can_stand = closer_can_stand(&closer);
    if (can_stand && !current.has_machine_output)
        capture_release(&closer.worker->capture);
    verdict_give(unit, verdict, closer.worker != NULL ? &closer.worker->record : NULL);

    if (can_stand) {
        unit->accepted_attempt = closer.worker->record.number;
        if (closer.ending == ENDING_EXITS) {
            run_expect_failure_if(run_is_red());
            run_note_ending();
        }
        go_on_from(closer.worker);
    } else if (closer.ending == ENDING_DIED || unit->settings.scope == SCOPE_PROCESS ||
               (closer.ending == ENDING_TIMED_OUT && !unit_run_can_replay())) {
        end_with(&closer);
    } else {
        FOR_EACH_WORKER (worker) {
            if (worker->is_busy)
                worker_vacate(worker);
        }
        if (closer.worker != NULL)
            undo(closer.worker, closer.worker->record.failures > 0);
        current.closer = (Closer){0};
        current.wants_replay = true;
    }
}

static void start_replay(void)
{
    Worker *worker = current.replay_has_begun ? NULL : choose_worker(true);
    if (worker == NULL)
        return;
    if (tally_attempts(&current.unit->tally) > 0)
        console_say(TONE_PLAIN, "%s: the framework now lists the final results; no test runs again",
                    current.unit->name);
    current.replay_has_begun = true;
    give_assignment(worker, unit_run_replay_assignment());
}

static void answer_forecast(void)
{
    Worker *worker = current.forecast_asker;
    Tally tally = current.unit->tally;
    const AttemptOutcome attempt_outcome = record_outcome(&worker->record);
    /* The last attempt of a hunt stands only if the others add no failure. */
    if (!worker->assignment.only_counted && workers_busy() > 1)
        return;
    tally_add(&tally, attempt_outcome);
    Budget left = budget(workers_busy() - 1);
    left.retries_left -= left.retries_left > 0 && is_retrying();
    const bool decides = decide(&current.unit->settings, &tally, attempt_outcome, left) != VERDICT_OPEN;
    worker->is_accepted = decides && !unit_run_has_rival(worker) && !worker->is_rejected &&
                          record_shows_verdict(&worker->record);
    worker->is_rejected = !worker->is_accepted;
    current.forecast_asker = NULL;
    worker_answer(worker, NULL,
                  &(Message){.kind = MESSAGE_ANSWER, .flags = worker->is_accepted ? FLAG_YES : 0});
}

void scheduler_forecast(Worker *worker)
{
    Worker *earlier = current.forecast_asker;
    current.forecast_asker = worker;
    answer_forecast();
    if (earlier != NULL)
        current.forecast_asker = earlier;
}

void scheduler_advance(void)
{
    if (current.unit == NULL)
        return;
    if (!current.wants_replay) {
        const UnitRecord *unit = current.unit;
        const bool has_no_attempts = shard_attempts(&unit->settings) == 0;
        const Verdict verdict =
            has_no_attempts || tally_attempts(&unit->tally) > 0
                ? decide(&unit->settings, &unit->tally, current.last_outcome, budget(workers_busy()))
                : VERDICT_OPEN;
        if (verdict != VERDICT_OPEN) {
            close_unit(verdict);
        } else {
            start_attempts();
            if (current.forecast_asker != NULL)
                answer_forecast();
        }
    }
    if (current.wants_replay)
        start_replay();
}

static void explain_failure(const Worker *worker, Verdict verdict)
{
    const UnitRecord *unit = current.unit;
    const Settings *settings = &unit->settings;
    const uint64_t number = worker->record.number;
    if (settings->shuffle || settings->chaos != 0)
        narrate_reproduction(&session.run, settings, session.library, attempt_seed(run_seed(), number));
    if (number >= settings->attempts)
        return;
    if (worker->record.why_final != NULL)
        console_say(TONE_BAD, "%s is not retried: %s", unit->name, worker->record.why_final);
    else if (unit_run_is_hunt())
        return;
    else if (verdict == VERDICT_OPEN)
        console_say(TONE_WARNING, "retrying %s", unit->name);
    else
        console_say(TONE_BAD, "%s is not retried: %s", unit->name,
                    budget(0).retries_left == 0 ? "REPEAT_MAX_RETRIES is used up"
                                                : "REPEAT_MIN_PASSES is out of reach");
}

static void end_replay(Worker *worker, Ending ending, int wait_status)
{
    if (ending == ENDING_WAITS)
        go_on_from(worker);
    else
        end_with(&(Closer){worker, ending, wait_status});
}

void scheduler_attempt_ended(Worker *worker, Ending ending, int wait_status)
{
    if (worker->assignment.action == ACTION_REPLAY) {
        end_replay(worker, ending, wait_status);
        return;
    }
    UnitRecord *unit = current.unit;
    const AttemptOutcome attempt_outcome = record_end(&worker->record);
    if (ending == ENDING_LEFT)
        return;
    const bool has_failed = attempt_outcome >= OUTCOME_FAILED;
    worker->is_busy = false;
    retries_used += is_retrying();
    current.last_outcome = attempt_outcome;
    if (current.forecast_asker == worker)
        current.forecast_asker = NULL;
    if (has_failed && ending != ENDING_WAITS && wait_status != W_EXITCODE(STATUS_SKIPPED, 0))
        current.last_bad_status = wait_status;

    const Verdict verdict = decide(&unit->settings, &unit->tally, attempt_outcome, budget(workers_busy()));
    const bool is_last_of_hunt = unit_run_is_hunt() && !worker->assignment.only_counted;
    const bool stops_hunt = unit->tally.failed_for_good || (has_failed && unit->settings.until_failure);
    if (is_last_of_hunt || (unit_run_is_hunt() ? stops_hunt : verdict != VERDICT_OPEN)) {
        if (current.closer.worker != NULL)
            undo(current.closer.worker, current.closer.worker->record.failures > 0);
        current.closer = (Closer){worker, ending, wait_status};
        if (has_failed && !current.has_machine_output)
            capture_release(&worker->capture);
    } else {
        undo(worker, has_failed);
    }
    if (has_failed)
        explain_failure(worker, verdict);
    scheduler_advance();
}

void scheduler_pass_through(Worker *worker, Ending ending, int wait_status)
{
    const AttemptOutcome attempt_outcome = record_end(&worker->record);
    const bool has_passed =
        wait_status == 0 && (attempt_outcome == OUTCOME_PASSED || current.unit->tally.passes > 0);
    worker->is_busy = false;
    current.closer = (Closer){worker, ending, wait_status};
    close_unit(has_passed ? VERDICT_PASSED : VERDICT_SKIPPED);
}
