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
    return !round_is_hunt() && current.last_outcome >= OUTCOME_FAILED;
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
    if (round_time_is_up())
        session.shared->tickets.limit = 0;
    return ticket + 1 >= shard_attempts(&current.unit->settings) || round_time_is_up();
}

static void give_order(Seat *seat, Order order)
{
    seat->order = order;
    seat->is_busy = true;
    seat->is_doomed = order.mutes_reports;
    seat->is_promised = false;
    seat->deadline = 0;
    if (seat == current.waiting)
        current.waiting = NULL;
    if (!order.only_counted)
        console_clear_live();
    const bool needs_image = !seat_is_taken(seat);
    if (!order.mutes_reports && (needs_image || current.unit->settings.scope == SCOPE_PROCESS))
        report_files_remove();
    if (needs_image) {
        image_start(seat);
        if (order.action == ACTION_ATTEMPT)
            trial_begin(&seat->trial, current.unit, order.attempt, &seat->capture);
    } else {
        round_capture(seat);
        seat_answer(seat, &seat->order, NULL);
    }
}

/* NULL when a snapshot will soon be free. */
static Seat *choose_seat(bool is_last)
{
    bool has_snapshots = false;
    Seat *idle = NULL;
    FOR_EACH_SEAT (seat) {
        has_snapshots |= seat->snapshot != 0;
        if (idle == NULL && seat_has_idle_snapshot(seat) && seat != current.closer.seat)
            idle = seat;
    }
    /* The program itself makes the last attempt, so that a clean hunt leaves it its children and locks. */
    if (current.waiting != NULL && (is_last || !has_snapshots))
        return current.waiting->awaits_answer ? current.waiting : NULL;
    if (has_snapshots)
        return idle;
    current.isolation = ISOLATION_EXEC;
    return seat_prepare_any();
}

static void start_attempts(void)
{
    Tickets *tickets = &session.shared->tickets;
    while (!current.last_has_begun && seats_busy() < round_jobs_now()) {
        uint64_t ticket = tickets->next;
        const bool is_last = next_is_last(ticket);
        Seat *seat = choose_seat(is_last);
        if (seat == NULL)
            return;
        if (!atomic_compare_exchange_strong(&tickets->next, &ticket, ticket + 1))
            continue;
        current.last_has_begun = is_last;
        give_order(seat, round_order(ticket, is_last, seat));
    }
    if (seats_busy() == 0)
        run_give_up("the count of attempts has been overwritten");
}

void conductor_begin(Seat *seat)
{
    const uint32_t snapshots = round_snapshots();
    for (uint32_t i = 0; i < snapshots; i++)
        seat_prepare(snapshot_lane(seat->index, i))->awaits_answer = true;
    current.waiting = seat;
    const bool has_no_attempts = shard_attempts(&current.unit->settings) == 0;
    if (has_no_attempts || (round_is_hunt() && !current.is_staged && snapshots > 0)) {
        seat_answer(seat,
                    &(Order){.action = ACTION_WAIT,
                             .snapshots = snapshots,
                             .may_capture = current.may_capture,
                             .parallel = round_jobs() > 1},
                    NULL);
        return;
    }
    const uint64_t ticket = session.shared->tickets.next++;
    current.last_has_begun = next_is_last(ticket);
    Order order = round_order(ticket, current.last_has_begun, seat);
    order.snapshots = snapshots;
    order.delay = 0;
    give_order(seat, order);
    start_attempts();
}

static void vacate_all_but(const Seat *kept)
{
    FOR_EACH_SEAT (seat) {
        if (seat != kept && (seat_is_taken(seat) || seat->awaits_answer)) {
            seat_vacate(seat);
            capture_discard(&seat->capture);
        }
    }
    current.waiting = NULL;
}

static void take_back_order(Seat *seat)
{
    if (seat->order.action == ACTION_ATTEMPT) {
        session.shared->tickets.next--;
        current.last_has_begun = false;
    }
    current.replay_has_begun = false;
    seat->is_busy = false;
}

void conductor_checkpoint(Seat *seat, unsigned flags)
{
    take_back_order(seat);
    seat->trial.is_open = false;
    current.unit->attempts_begun--;
    current.is_staged = false;
    seat_adopt(seat);
    vacate_all_but(seat);
    capture_release(&seat->capture);
    round_choose_isolation(flags);
    round_start_clock();
    conductor_begin(seat);
}

void conductor_spoiled(Seat *seat)
{
    take_back_order(seat);
    vacate_all_but(NULL);
    if (current.unit->settings.verbose)
        console_say(
            TONE_PLAIN,
            "%s: an attempt closed a descriptor that the snapshot needs, so later attempts get a new image",
            current.unit->name);
    conductor_advance();
}

void answer_verdict(Seat *seat, const UnitRecord *unit)
{
    Message answer = finding_message(MESSAGE_ANSWER, &unit->last_loose_failure.finding);
    answer.subject = unit->loose_owner;
    answer.flags = unit_is_red(unit) ? FLAG_RED : 0;
    seat_answer(seat, NULL, &answer);
}

static void go_on_from(Seat *seat)
{
    const UnitRecord *unit = current.unit;
    seat->is_busy = false;
    seat_adopt(seat);
    vacate_all_but(seat);
    capture_release(&seat->capture);
    round_close();
    event_file_flush();
    answer_verdict(seat, unit);
}

static void undo(Seat *seat, bool has_failed)
{
    if (current.isolation == ISOLATION_NONE)
        current.waiting = seat;
    else
        seat_end_attempt(seat, 0);
    if (!has_failed)
        capture_discard(&seat->capture);
    else if (current.has_machine_output)
        capture_quote(&seat->capture);
    else
        capture_release(&seat->capture);
}

static _Noreturn void end_with(const Closer *closer)
{
    int status = closer->wait_status;
    const bool looks_green = status == 0 || status == W_EXITCODE(STATUS_SKIPPED, 0);
    if (looks_green && unit_is_red(current.unit) && current.last_bad_status != 0)
        status = current.last_bad_status;
    if (closer->seat != NULL)
        capture_release(&closer->seat->capture);
    vacate_all_but(NULL);
    if (closer->ending == ENDING_TIMED_OUT)
        descendants_end(0, 0);
    round_close();
    run_expect_failure_if(run_is_red());
    run_end(status);
}

static bool closer_can_stand(const Closer *closer)
{
    Seat *seat = closer->seat;
    if (seat == NULL || closer->ending == ENDING_TIMED_OUT || seat->process == 0)
        return false;
    return closer->ending == ENDING_EXITS || !seat->order.may_be_undone || seat->is_promised ||
           (!seat->is_doomed && trial_shows_verdict(&seat->trial));
}

static void close_unit(Verdict verdict)
{
    const Closer closer = current.closer;
    UnitRecord *unit = current.unit;
    session.shared->tickets.limit = 0;
    const bool can_stand = closer_can_stand(&closer);
    if (can_stand && !current.has_machine_output)
        capture_release(&closer.seat->capture);
    verdict_give(unit, verdict, closer.seat != NULL ? &closer.seat->trial : NULL);

    if (can_stand) {
        unit->standing_attempt = closer.seat->trial.number;
        if (closer.ending == ENDING_EXITS) {
            run_expect_failure_if(run_is_red());
            run_note_ending();
        }
        go_on_from(closer.seat);
    } else if (closer.ending == ENDING_DIED || unit->settings.scope == SCOPE_PROCESS ||
               (closer.ending == ENDING_TIMED_OUT && !round_can_replay())) {
        end_with(&closer);
    } else {
        FOR_EACH_SEAT (seat) {
            if (seat->is_busy)
                seat_vacate(seat);
        }
        if (closer.seat != NULL)
            undo(closer.seat, closer.seat->trial.failures > 0);
        current.closer = (Closer){0};
        current.wants_replay = true;
    }
}

static void start_replay(void)
{
    Seat *seat = current.replay_has_begun ? NULL : choose_seat(true);
    if (seat == NULL)
        return;
    if (tally_attempts(&current.unit->tally) > 0)
        console_say(TONE_PLAIN, "%s: the framework now lists the final results; no test runs again",
                    current.unit->name);
    current.replay_has_begun = true;
    give_order(seat, round_replay_order());
}

static void answer_forecast(void)
{
    Seat *seat = current.forecast_asker;
    Tally tally = current.unit->tally;
    const Outcome outcome = trial_outcome(&seat->trial);
    /* The last attempt of a hunt stands only if the others add no failure. */
    if (!seat->order.only_counted && seats_busy() > 1)
        return;
    tally_add(&tally, outcome);
    Budget left = budget(seats_busy() - 1);
    left.retries_left -= left.retries_left > 0 && is_retrying();
    const bool decides = decide(&current.unit->settings, &tally, outcome, left) != VERDICT_OPEN;
    seat->is_promised =
        decides && !round_has_rival(seat) && !seat->is_doomed && trial_shows_verdict(&seat->trial);
    seat->is_doomed = !seat->is_promised;
    current.forecast_asker = NULL;
    seat_answer(seat, NULL, &(Message){.kind = MESSAGE_ANSWER, .flags = seat->is_promised ? FLAG_YES : 0});
}

void conductor_forecast(Seat *seat)
{
    Seat *earlier = current.forecast_asker;
    current.forecast_asker = seat;
    answer_forecast();
    if (earlier != NULL)
        current.forecast_asker = earlier;
}

void conductor_advance(void)
{
    if (current.unit == NULL)
        return;
    if (!current.wants_replay) {
        const UnitRecord *unit = current.unit;
        const bool has_no_attempts = shard_attempts(&unit->settings) == 0;
        const Verdict verdict =
            has_no_attempts || tally_attempts(&unit->tally) > 0
                ? decide(&unit->settings, &unit->tally, current.last_outcome, budget(seats_busy()))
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

static void explain_failure(const Seat *seat, Verdict verdict)
{
    const UnitRecord *unit = current.unit;
    const Settings *settings = &unit->settings;
    const uint64_t number = seat->trial.number;
    if (settings->shuffle || settings->chaos != 0)
        narrate_reproduction(&session.run, settings, session.library, attempt_seed(run_seed(), number));
    if (number >= settings->attempts)
        return;
    if (seat->trial.why_final != NULL)
        console_say(TONE_BAD, "%s is not retried: %s", unit->name, seat->trial.why_final);
    else if (round_is_hunt())
        return;
    else if (verdict == VERDICT_OPEN)
        console_say(TONE_WARNING, "retrying %s", unit->name);
    else
        console_say(TONE_BAD, "%s is not retried: %s", unit->name,
                    budget(0).retries_left == 0 ? "REPEAT_MAX_RETRIES is used up"
                                                : "REPEAT_MIN_PASSES is out of reach");
}

static void end_replay(Seat *seat, Ending ending, int wait_status)
{
    if (ending == ENDING_WAITS)
        go_on_from(seat);
    else
        end_with(&(Closer){seat, ending, wait_status});
}

void conductor_attempt_ended(Seat *seat, Ending ending, int wait_status)
{
    if (seat->order.action == ACTION_REPLAY) {
        end_replay(seat, ending, wait_status);
        return;
    }
    UnitRecord *unit = current.unit;
    const Outcome outcome = trial_end(&seat->trial);
    if (ending == ENDING_LEFT)
        return;
    const bool has_failed = outcome >= OUTCOME_FAILED;
    seat->is_busy = false;
    retries_used += is_retrying();
    current.last_outcome = outcome;
    if (current.forecast_asker == seat)
        current.forecast_asker = NULL;
    if (has_failed && ending != ENDING_WAITS && wait_status != W_EXITCODE(STATUS_SKIPPED, 0))
        current.last_bad_status = wait_status;

    const Verdict verdict = decide(&unit->settings, &unit->tally, outcome, budget(seats_busy()));
    const bool is_last_of_hunt = round_is_hunt() && !seat->order.only_counted;
    const bool stops_hunt = unit->tally.failed_for_good || (has_failed && unit->settings.until_failure);
    if (is_last_of_hunt || (round_is_hunt() ? stops_hunt : verdict != VERDICT_OPEN)) {
        if (current.closer.seat != NULL)
            undo(current.closer.seat, current.closer.seat->trial.failures > 0);
        current.closer = (Closer){seat, ending, wait_status};
        if (has_failed && !current.has_machine_output)
            capture_release(&seat->capture);
    } else {
        undo(seat, has_failed);
    }
    if (has_failed)
        explain_failure(seat, verdict);
    conductor_advance();
}

void conductor_pass_through(Seat *seat, Ending ending, int wait_status)
{
    const Outcome outcome = trial_end(&seat->trial);
    const bool has_passed = wait_status == 0 && (outcome == OUTCOME_PASSED || current.unit->tally.passes > 0);
    seat->is_busy = false;
    current.closer = (Closer){seat, ending, wait_status};
    close_unit(has_passed ? VERDICT_PASSED : VERDICT_SKIPPED);
}
