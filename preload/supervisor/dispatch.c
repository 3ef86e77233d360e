#include "preload/supervisor/dispatch.h"

#include "preload/events/event_file.h"
#include "preload/ipc/descriptor_passing.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/sandbox/sandbox.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/assignments.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/muting.h"
#include "preload/supervisor/output/report_files.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/progress.h"
#include "preload/supervisor/record/backtrace.h"
#include "preload/supervisor/record/names.h"
#include "preload/supervisor/record/not_run.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"

#include <string.h>

/* So that a fast hunt on one channel keeps neither the others nor a signal waiting. */
enum { MOST_MESSAGES_AT_ONCE = 2 * RING_SIZE / 64 };

static void add_members(Supervisor *supervisor, UnitRecord *unit, const Worker *worker)
{
    VECTOR_EACH (member, &worker->announced) {
        if (member->test != NULL)
            unit_add_test(unit, member->test);
        else
            unit_add_fixture(&supervisor->results, unit, member->fixture);
    }
}

static void add_member_test(Supervisor *supervisor, Worker *worker, const TestMessage *test)
{
    not_run_expect(&supervisor->not_run, test->key, test->id);
    vector_add(&worker->announced,
               (Member){.test = results_add_test(&supervisor->results, test->key, test->id, test->code)});
}

/* A muted test leads a unit only if it holds no other that may be repeated. */
static bool is_hunt_of_muted_tests(const UnitRecord *unit)
{
    return unit->settings.quarantine == QUARANTINE_MUTES && unit->settings.criteria == CRITERIA_EVERY;
}

static void open_unit(Supervisor *supervisor, Worker *worker, const UnitMessage *message)
{
    const bool is_process = message->scope == SCOPE_PROCESS;
    UnitRecord *unit = results_add_unit(&supervisor->results, message->key, message->name, message->scope,
                                        results_find_test(&supervisor->results, message->lead));
    if (is_process) {
        /* Whether MATCH names one of its tests is not known before they run. */
        TestRecord *program = results_add_test(&supervisor->results, message->key, unit->name, 0);
        program->terms = unit->terms;
        unit_add_test(unit, program);
    } else if (unit->terms.attempts == 0 || is_hunt_of_muted_tests(unit)) {
        unit_limit_to_one_attempt(unit);
    }
    if (unit->settings.sandbox && session.supervisor == 0)
        run_refuse(supervisor,
                   "REPEAT_SANDBOX needs a process for each attempt, and these tests must stay in this one");
    add_members(supervisor, unit, worker);
    const UnitTerms terms = unit_run_open(supervisor, unit, worker, message->traits);
    schedule(supervisor, worker, (SchedulerEvent){.kind = ON_UNIT_BEGUN, .terms = &terms});
}

static void begin_unit(Supervisor *supervisor, Worker *worker, const UnitMessage *message)
{
    const UnitRecord *known = results_find_unit(&supervisor->results, message->key);
    if (supervisor->run.unit != NULL && known == supervisor->run.unit && worker_is_fast_forwarding(worker)) {
        /* A fixture outside every unit has passed this time, so the framework does not count its failure. */
        run_expect_failure_if(supervisor, worker->late_failures < supervisor->results.late_failures);
        schedule(supervisor, worker, (SchedulerEvent){.kind = ON_FAST_FORWARDED});
        worker->assignment.delay = 0;
        if (worker->assignment.action == ACTION_ATTEMPT)
            outside_state_save_again(supervisor, worker);
        assignment_send(supervisor, worker);
    } else if (supervisor->run.unit != NULL && supervisor->run.unit->settings.scope == SCOPE_PROCESS) {
        add_members(supervisor, supervisor->run.unit, worker);
        const Assignment assignment =
            assignment_for_inner_suite(supervisor, worker, message->traits.has_machine_output);
        worker_answer(worker, &assignment, NULL);
    } else if (worker_is_fast_forwarding(worker) && known != NULL) {
        const Assignment assignment = assignment_for_fast_forward(known);
        worker_answer(worker, &assignment, NULL);
    } else if (supervisor->run.unit == NULL && known == NULL) {
        open_unit(supervisor, worker, message);
    } else if (supervisor->run.unit != NULL && !worker_is_fast_forwarding(worker)) {
        run_give_up(supervisor, "the program jumped out of %s, or has overwritten the library's state",
                    supervisor->run.unit->name);
    } else {
        run_give_up(supervisor,
                    "the program was started again and came to %s, which it did not run at this point",
                    message->name);
    }
    worker->announced.count = 0;
}

static void end_unit(Supervisor *supervisor, Worker *worker, Key key, bool awaits_verdict)
{
    const UnitRecord *known = results_find_unit(&supervisor->results, key);
    if (worker_is_fast_forwarding(worker) && known != NULL)
        answer_verdict(worker, known);
    else if (supervisor->run.unit == NULL || !worker_is_busy(worker))
        run_give_up(supervisor, "an attempt ended that had not begun");
    else if (supervisor->run.unit->settings.scope == SCOPE_PROCESS)
        worker_answer(worker, NULL, NULL);
    else if (awaits_verdict)
        schedule_end(supervisor, worker, ON_ATTEMPT_ENDED, ENDING_WAITS, 0);
    else
        record_end(&worker->record);
}

static void be_ready(Supervisor *supervisor, Worker *worker)
{
    if (supervisor->run.unit != NULL && worker_state(worker) == WORKER_OUTSIDE) {
        schedule(supervisor, worker, (SchedulerEvent){.kind = ON_PROGRAM_READY});
        return;
    }
    Assignment assignment = {.job = worker->assignment.job,
                             .chaos = worker->assignment.chaos,
                             .attempt = worker->assignment.attempt,
                             .seed = worker->assignment.seed,
                             .delay = worker->assignment.delay,
                             .is_sandboxed = worker->assignment.is_sandboxed,
                             .mutes_reports = worker->assignment.mutes_reports};
    if (worker_is_fast_forwarding(worker)) {
        capture_begin_new_start(&worker->capture, assignment.sinks);
    } else {
        /* The first start, made again because a constructor had started a thread. */
        assignment.chaos = session.settings.chaos;
        assignment.attempt = session.settings.shard;
        assignment.seed = session.seed;
    }
    worker_answer(worker, &assignment, NULL);
}

static void keep_setups(Supervisor *supervisor, Worker *worker, ProgramTraits traits)
{
    if (supervisor->run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up(supervisor, "an attempt began that was not asked for");
    worker->record.is_open = false;
    supervisor->run.unit->attempts_begun--;
    worker_adopt(worker);
    capture_release(&worker->capture);
    const UnitTerms terms = unit_run_keep_setups(supervisor, worker, traits);
    schedule(supervisor, worker, (SchedulerEvent){.kind = ON_SETUPS_KEPT, .terms = &terms});
}

static void replace_snapshot(Supervisor *supervisor, const Worker *worker, const char *cause)
{
    if (supervisor->run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up(supervisor, "an attempt began that was not asked for");
    unit_run_lose_snapshot(supervisor, cause);
    /* The scheduler then ends the unit at once. */
    if (!restart_is_possible(supervisor) && scheduler_has_snapshot(supervisor->scheduler))
        restart_say_refusal(supervisor, supervisor->run.unit);
    schedule(supervisor, worker, (SchedulerEvent){.kind = ON_SNAPSHOT_SPOILED});
}

static void adopt_pipe(Worker *worker, size_t stream, int descriptor)
{
    const pid_t sender = worker->process != 0 ? worker->process : worker->snapshot;
    const bool is_adopted =
        stream < STREAM_COUNT && capture_adopt_pipe(&worker->capture, stream, sender, descriptor);
    worker_answer(worker, NULL, &(Message){.kind = is_adopted ? MESSAGE_YES : MESSAGE_GO_ON});
}

/* Keeps a hunt from going on for ever on tickets that a test has overwritten. */
static void check_tickets(Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (supervisor->scheduler->terms.deadline != 0 && clock_now() >= supervisor->scheduler->terms.deadline)
        session.shared->tickets.limit = 0;
    if (unit->attempts_begun > shard_attempts(&unit->settings))
        run_give_up(supervisor, "the count of attempts has been overwritten");
}

static void start_attempt(Supervisor *supervisor, Worker *worker, uint64_t number, pid_t process)
{
    if (supervisor->run.unit == NULL || !worker_is_busy(worker))
        run_give_up(supervisor, "an attempt began that was not asked for");
    if (worker->record.is_open && worker->record.number != number)
        run_give_up(supervisor, "the program has overwritten the library's state");
    check_tickets(supervisor);
    worker->process = process;
    if (!worker->record.is_open && worker->assignment.action == ACTION_ATTEMPT)
        record_begin(&worker->record, supervisor->run.unit, number);
    const Settings *settings = &supervisor->run.unit->settings;
    if (settings->scope == SCOPE_PROCESS && settings->timeout > 0)
        worker->deadline = clock_now() + settings->timeout;
}

static void note_snapshot(Supervisor *supervisor, const SnapshotMessage *snapshot)
{
    if (snapshot->channel >= supervisor->worker_count ||
        worker_state(&supervisor->workers[snapshot->channel]) != WORKER_RESERVED)
        run_give_up(supervisor, "a snapshot was taken that was not asked for");
    Worker *worker = &supervisor->workers[snapshot->channel];
    worker->snapshot = snapshot->process;
    worker->awaits_answer = worker->snapshot != 0;
    if (snapshot->has_lost_input)
        restart_is_useless(supervisor);
    if (worker->snapshot == 0)
        unit_run_lose_snapshot(supervisor, snapshot->obstacle);
    schedule(supervisor, worker,
             (SchedulerEvent){.kind = worker->snapshot != 0 ? ON_SNAPSHOT_TAKEN : ON_SNAPSHOT_LOST});
}

static void replace_text(Text *text, const char *string)
{
    text_truncate(text, 0);
    text_add(text, string);
}

static void note_report_file(Supervisor *supervisor, const Worker *worker, const char *path)
{
    report_files_note(&supervisor->report_files, path);
    files_leave_alone(path);
    if (supervisor->run.unit != NULL && supervisor->run.unit->settings.scope == SCOPE_PROCESS &&
        worker->assignment.is_sandboxed && !worker->assignment.mutes_reports)
        sandbox_note_report(worker->process, path);
}

/* False for a message that may change who runs, which act_on() takes. */
static bool take_note(Supervisor *supervisor, Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_FUNCTION:
        names_declare(&supervisor->results.names, message->function.code, message->function.module,
                      message->function.offset);
        return true;
    case MESSAGE_WARN:
        notes_warn_once(&supervisor->notes, message->text);
        return true;
    case MESSAGE_NOTE:
        notes_leave(&supervisor->notes, message->note.key, message->note.warning, message->note.status);
        return true;
    case MESSAGE_REPORT_FILE:
        note_report_file(supervisor, worker, message->path);
        return true;
    case MESSAGE_SEND_DESCRIPTOR:
        descriptor_send(message->wanted_descriptor.descriptor, message->wanted_descriptor.socket);
        return true;
    case MESSAGE_OFFER_PIPE:
        adopt_pipe(worker, message->offered_pipe.stream, message->offered_pipe.descriptor);
        return true;
    case MESSAGE_MEMBER_TEST:
        add_member_test(supervisor, worker, &message->test);
        return true;
    case MESSAGE_MEMBER_FIXTURE:
        vector_add(&worker->announced, (Member){.fixture = message->code});
        return true;
    case MESSAGE_NOT_RUN_YET:
        not_run_expect(&supervisor->not_run, message->test.key, message->test.id);
        return true;
    case MESSAGE_QUARANTINED:
        not_run_quarantine(&supervisor->not_run, message->test.key, message->test.id, message->test.reason);
        return true;
    case MESSAGE_SNAPSHOT:
        note_snapshot(supervisor, &message->snapshot);
        return true;
    case MESSAGE_IN_PLACE:
        unit_run_note_in_place(supervisor, message->text);
        return true;
    case MESSAGE_ATTEMPT_STARTED:
        start_attempt(supervisor, worker, message->attempt.number, message->attempt.process);
        return true;
    case MESSAGE_VARIED:
        replace_text(&worker->varied, message->text);
        return true;
    case MESSAGE_OWNER:
        replace_text(&worker->owner, message->text);
        return true;
    case MESSAGE_ASK_MUTED:
        muting_answer(supervisor, worker, &message->test);
        return true;
    case MESSAGE_TEST_STARTED:
        follow_test_started(supervisor, worker, &message->step, message->awaits_answer);
        return true;
    case MESSAGE_RESOLVE:
        answer_resolve(supervisor, worker, &message->step);
        return true;
    case MESSAGE_TEST_ENDED:
        follow_test_ended(supervisor, worker, &message->step, message->awaits_answer);
        return true;
    case MESSAGE_FIXTURE_FAILED:
        follow_fixture_failed(supervisor, worker, &message->step);
        return true;
    case MESSAGE_FINDING:
        follow_finding(supervisor, worker, &message->finding);
        return true;
    case MESSAGE_STEP_HANGS:
        backtrace_sample_before_kill(&worker->stacks, worker->process);
        return true;
    default:
        return false;
    }
}

static void act_on(Supervisor *supervisor, Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_LOCATE:
        worker_answer(
            worker, NULL,
            &(Message){MESSAGE_PLACE, .place = *names_locate(&supervisor->results.names, message->code)});
        break;
    case MESSAGE_REFUSE:
        run_refuse(supervisor, message->text);
    case MESSAGE_EXITING:
        exits_exiting(supervisor, worker, message->exit_status);
        break;
    case MESSAGE_UNIT_BEGIN:
        begin_unit(supervisor, worker, &message->unit);
        break;
    case MESSAGE_SETUPS_KEPT:
        keep_setups(supervisor, worker, message->unit.traits);
        break;
    case MESSAGE_READY:
        be_ready(supervisor, worker);
        break;
    case MESSAGE_SPOILED:
        replace_snapshot(supervisor, worker, message->text);
        break;
    case MESSAGE_COPY_FAILED:
        run_give_up(supervisor, "cannot start another attempt: fork: %s", strerror(message->error));
    case MESSAGE_COPY_ENDED:
        exits_copy_ended(supervisor, worker, &message->copy);
        break;
    case MESSAGE_STEP_TIMED_OUT:
        exits_explain_timeout(supervisor, worker);
        break;
    case MESSAGE_ASK_ACCEPTANCE:
        schedule(supervisor, worker, (SchedulerEvent){.kind = ON_ACCEPTANCE_ASKED});
        break;
    case MESSAGE_ATTEMPT_ENDED:
        end_unit(supervisor, worker, message->unit_key, message->awaits_answer);
        break;
    default:
        run_give_up(supervisor, "a message made no sense");
    }
}

void dispatch_messages(Supervisor *supervisor, Worker *worker)
{
    for (int i = 0; i < MOST_MESSAGES_AT_ONCE && worker_is_taken(worker); i++) {
        Message message;
        const Taken taken = channel_take(worker->channel, &worker->tail, &message, supervisor->packet);
        if (taken == NOTHING_TO_TAKE)
            return;
        if (taken == CORRUPT)
            run_give_up(supervisor, "the program has overwritten the library's state");
        if (worker_state(worker) == WORKER_DISCARDING && message.kind != MESSAGE_COPY_ENDED &&
            message.kind != MESSAGE_COPY_FAILED)
            continue;
        const bool waits = message.awaits_answer;
        if (waits) {
            worker->request = worker->tail;
            worker->awaits_answer = true;
        }
        if (!take_note(supervisor, worker, &message)) {
            /* Once the run is to end, nothing is begun, and an attempt that the signal killed has not failed.
             */
            if (!waits || !run_is_hurried())
                act_on(supervisor, worker, &message);
        } else if (waits) {
            event_file_flush();
            worker_answer(worker, NULL, NULL);
        }
    }
    if (worker_is_taken(worker))
        session.shared->doorbell++;
}
