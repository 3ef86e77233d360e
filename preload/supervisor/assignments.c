#include "preload/supervisor/assignments.h"

#include "preload/ipc/session.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/unit_run.h"

Assignment assignment_for_attempt(Supervisor *supervisor, const Worker *worker)
{
    const UnitRecord *unit = supervisor->run.unit;
    const Settings *settings = &unit->settings;
    const WorkerStatus *status = worker->status;
    const bool is_parallel = scheduler_is_parallel(supervisor->scheduler);
    if (supervisor->jitter == 0 && settings->delay > 0)
        supervisor->jitter = random_seed();
    return (Assignment){
        .action = ACTION_ATTEMPT,
        .kind = status->kind,
        .start = supervisor->run.plan.start,
        .job = status->job,
        .chaos = settings->chaos,
        .attempt = shard_attempt_number(settings, status->ticket),
        .shard = settings->shard,
        .shard_count = settings->shard_count,
        .seed = session.seed,
        .delay =
            status->ticket > 0 ? retry_delay(settings, status->ticket, random_next(&supervisor->jitter)) : 0,
        .may_capture = unit_run_capturable(supervisor),
        .resolves_results = unit->suspended != NULL ||
                            (status->kind < ATTEMPT_COUNTED && (unit->tally.failures > 0 || is_parallel)),
        .is_resumed = unit->suspended != NULL,
        .mutes_reports = scheduler_mutes_reports(supervisor->scheduler, worker->index),
        .awaits_setups = supervisor->run.plan.awaits_setups,
        .rolls_back_files = settings->rolls_back_files,
        .is_sandboxed = supervisor->scheduler->terms.is_sandboxed,
        .parallel = is_parallel,
        .serial = settings->serial,
        .shuffle = settings->shuffle,
    };
}

Assignment assignment_for_replay(Supervisor *supervisor)
{
    const uint64_t attempts = tally_attempts(&supervisor->run.unit->tally);
    return (Assignment){.action = ACTION_REPLAY,
                        .attempt = attempts > 0 ? attempts : 1,
                        .runs_nothing = true,
                        .ignores_obstacles = !supervisor->scheduler->terms.can_restart,
                        .may_capture = unit_run_capturable(supervisor)};
}

Assignment assignment_for_fast_forward(const UnitRecord *unit)
{
    /* The same attempt number and order as the accepted attempt give the same memory. */
    return (Assignment){.action = ACTION_FAST_FORWARD,
                        .had_outside_failure = unit->accepted_outside_failures > 0,
                        .attempt = unit->accepted_attempt > 0 ? unit->accepted_attempt : 1,
                        .seed = session.seed,
                        .runs_nothing = unit->accepted_attempt == 0,
                        .serial = unit->settings.serial,
                        .shuffle = unit->settings.shuffle};
}

static void begin_capture(Supervisor *supervisor, Worker *worker)
{
    Assignment *assignment = &worker->assignment;
    const bool copies =
        session.wants_output && session.supervisor != 0 && assignment->action == ACTION_ATTEMPT;
    const CaptureMode shown = copies ? CAPTURE_COPY : CAPTURE_OFF;
    const bool holds =
        driver_judges_output() || (supervisor->run.has_machine_output && assignment->kind != ATTEMPT_FINAL);
    CaptureMode output = holds ? CAPTURE_HOLD : shown;
    CaptureMode errors = driver_terms_have_patterns(&session.driver) ? CAPTURE_HOLD : shown;
    supervisor->run.hides_retries =
        supervisor->script_reads_output && supervisor->run.unit->tally.failures > 0;
    if (supervisor->run.hides_retries)
        output = errors = CAPTURE_HOLD;
    if (driver_limit_is_near(&session.driver))
        output = errors = shown;
    if (assignment->kind >= ATTEMPT_COUNTED && (supervisor->run.is_quiet || supervisor->run.holds_output))
        output = errors = CAPTURE_QUIET;
    capture_begin(&worker->capture, output, errors, assignment->sinks);
    /* A limit on the size of files makes a quiet stream a held one. */
    assignment->syncs_tests =
        copies && (output != CAPTURE_QUIET || worker->capture.streams[0].mode == CAPTURE_HOLD);
}

Assignment assignment_for_inner_suite(Supervisor *supervisor, Worker *worker, bool machine_output)
{
    const bool is_held = worker->capture.streams[0].mode >= CAPTURE_HOLD;
    const bool must_hold = machine_output && worker->assignment.kind != ATTEMPT_FINAL &&
                           (is_held || capture_sees_stdout(&worker->capture, worker->channel->streams[0]));
    const bool begins_to_hold = must_hold && !is_held && !driver_limit_is_near(&session.driver);
    supervisor->run.has_machine_output |= must_hold;
    supervisor->run.holds_output |= must_hold;
    supervisor->run.may_capture |= must_hold;
    if (begins_to_hold)
        begin_capture(supervisor, worker);
    Assignment assignment = worker->assignment;
    assignment.inside_process_unit = true;
    assignment.may_capture = begins_to_hold ? unit_run_capturable(supervisor) : 0;
    assignment.snapshots = 0;
    assignment.delay = 0;
    return assignment;
}

void assignment_send(Supervisor *supervisor, Worker *worker)
{
    begin_capture(supervisor, worker);
    worker_answer(worker, &worker->assignment, NULL);
}

void answer_verdict(Worker *worker, const UnitRecord *unit)
{
    const VerdictMessage verdict = {.is_red = unit_is_red(unit),
                                    .outside_failures = unit->accepted_outside_failures,
                                    .cause = unit->last_outside_failure.outcome,
                                    .owner = unit->outside_owner};
    worker_answer(worker, NULL, &(Message){MESSAGE_VERDICT, .verdict = verdict});
}
