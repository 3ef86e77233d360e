#include "preload/supervisor/dispatch.h"

#include "preload/events/event_file.h"
#include "preload/ipc/descriptor_passing.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/sandbox/sandbox.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/assignments.h"
#include "preload/supervisor/exits.h"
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

static void add_members(UnitRecord *unit, const Worker *worker)
{
    VECTOR_EACH (member, &worker->announced) {
        if (member->test != NULL)
            unit_add_test(unit, member->test);
        else
            unit_add_fixture(unit, member->fixture);
    }
}

static void add_member_test(Worker *worker, const TestMessage *test)
{
    not_run_expect(test->key, test->id);
    vector_add(&worker->announced, (Member){.test = results_add_test(test->key, test->id, test->code)});
}

static void open_unit(Worker *worker, const UnitMessage *message)
{
    const bool is_process = message->scope == SCOPE_PROCESS;
    UnitRecord *unit =
        results_add_unit(message->key, message->name, message->scope, results_find_test(message->lead));
    if (is_process) {
        /* Whether MATCH names one of its tests is not known before they run. */
        TestRecord *program = results_add_test(message->key, unit->name, 0);
        program->terms = unit->terms;
        unit_add_test(unit, program);
    } else if (unit->terms.attempts == 0) {
        unit_limit_to_one_attempt(unit);
    }
    if (unit->settings.sandbox && session.supervisor == 0)
        run_refuse("REPEAT_SANDBOX needs a process for each attempt, and these tests must stay in this one");
    add_members(unit, worker);
    const UnitTerms terms = unit_run_open(unit, worker, message->traits);
    schedule(worker, (SchedulerEvent){.kind = ON_UNIT_BEGUN, .terms = &terms});
}

static void begin_unit(Worker *worker, const UnitMessage *message)
{
    const UnitRecord *known = results_find_unit(message->key);
    if (unit_run.unit != NULL && known == unit_run.unit && worker_is_fast_forwarding(worker)) {
        /* A fixture outside every unit has passed this time, so the framework does not count its failure. */
        run_expect_failure_if(worker->late_failures < run_late_failures());
        schedule(worker, (SchedulerEvent){.kind = ON_FAST_FORWARDED});
        worker->assignment.delay = 0;
        if (worker->assignment.action == ACTION_ATTEMPT)
            outside_state_save_again(known, worker);
        assignment_send(worker);
    } else if (unit_run.unit != NULL && unit_run.unit->settings.scope == SCOPE_PROCESS) {
        add_members(unit_run.unit, worker);
        const Assignment assignment = assignment_for_inner_suite(worker, message->traits.has_machine_output);
        worker_answer(worker, &assignment, NULL);
    } else if (worker_is_fast_forwarding(worker) && known != NULL) {
        const Assignment assignment = assignment_for_fast_forward(known);
        worker_answer(worker, &assignment, NULL);
    } else if (unit_run.unit == NULL && known == NULL) {
        open_unit(worker, message);
    } else if (unit_run.unit != NULL && !worker_is_fast_forwarding(worker)) {
        run_give_up("the program jumped out of %s, or has overwritten the library's state",
                    unit_run.unit->name);
    } else {
        run_give_up("the program was started again and came to %s, which it did not run at this point",
                    message->name);
    }
    worker->announced.count = 0;
}

static void end_unit(Worker *worker, Key key, bool awaits_verdict)
{
    const UnitRecord *known = results_find_unit(key);
    if (worker_is_fast_forwarding(worker) && known != NULL)
        answer_verdict(worker, known);
    else if (unit_run.unit == NULL || !worker_is_busy(worker))
        run_give_up("an attempt ended that had not begun");
    else if (unit_run.unit->settings.scope == SCOPE_PROCESS)
        worker_answer(worker, NULL, NULL);
    else if (awaits_verdict)
        schedule_end(worker, ON_ATTEMPT_ENDED, ENDING_WAITS, 0);
    else
        record_end(&worker->record);
}

static void be_ready(Worker *worker)
{
    if (unit_run.unit != NULL && worker_state(worker) == WORKER_OUTSIDE) {
        schedule(worker, (SchedulerEvent){.kind = ON_PROGRAM_READY});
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
        capture_begin(&worker->capture, CAPTURE_QUIET, CAPTURE_QUIET, assignment.sinks);
    } else {
        /* The first start, made again because a constructor had started a thread. */
        assignment.chaos = session.settings.chaos;
        assignment.attempt = session.settings.shard;
        assignment.seed = run_seed();
    }
    worker_answer(worker, &assignment, NULL);
}

static void keep_setups(Worker *worker, ProgramTraits traits)
{
    if (unit_run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up("an attempt began that was not asked for");
    worker->record.is_open = false;
    unit_run.unit->attempts_begun--;
    worker_adopt(worker);
    capture_release(&worker->capture);
    const UnitTerms terms = unit_run_keep_setups(worker, traits);
    schedule(worker, (SchedulerEvent){.kind = ON_SETUPS_KEPT, .terms = &terms});
}

static void replace_snapshot(const Worker *worker, const char *cause)
{
    if (unit_run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up("an attempt began that was not asked for");
    unit_run_lose_snapshot(cause);
    /* The scheduler then ends the unit at once. */
    if (!restart_is_possible() && scheduler_has_snapshot(scheduler))
        restart_say_refusal(unit_run.unit);
    schedule(worker, (SchedulerEvent){.kind = ON_SNAPSHOT_SPOILED});
}

static void adopt_pipe(Worker *worker, size_t stream, int descriptor)
{
    const pid_t sender = worker->process != 0 ? worker->process : worker->snapshot;
    const bool is_adopted =
        stream < STREAM_COUNT && capture_adopt_pipe(&worker->capture, stream, sender, descriptor);
    worker_answer(worker, NULL, &(Message){.kind = is_adopted ? MESSAGE_YES : MESSAGE_GO_ON});
}

/* Keeps a hunt from going on for ever on tickets that a test has overwritten. */
static void check_tickets(void)
{
    const UnitRecord *unit = unit_run.unit;
    if (scheduler->terms.deadline != 0 && clock_now() >= scheduler->terms.deadline)
        session.shared->tickets.limit = 0;
    if (unit->attempts_begun > shard_attempts(&unit->settings))
        run_give_up("the count of attempts has been overwritten");
}

static void start_attempt(Worker *worker, uint64_t number, pid_t process)
{
    if (unit_run.unit == NULL || !worker_is_busy(worker))
        run_give_up("an attempt began that was not asked for");
    if (worker->record.is_open && worker->record.number != number)
        run_give_up("the program has overwritten the library's state");
    check_tickets();
    worker->process = process;
    if (!worker->record.is_open && worker->assignment.action == ACTION_ATTEMPT)
        record_begin(&worker->record, unit_run.unit, number, &worker->capture);
    const Settings *settings = &unit_run.unit->settings;
    if (settings->scope == SCOPE_PROCESS && settings->timeout > 0)
        worker->deadline = clock_now() + settings->timeout;
}

static void note_snapshot(const SnapshotMessage *snapshot)
{
    if (snapshot->channel >= worker_count || worker_state(&workers[snapshot->channel]) != WORKER_RESERVED)
        run_give_up("a snapshot was taken that was not asked for");
    Worker *worker = &workers[snapshot->channel];
    worker->snapshot = snapshot->process;
    worker->awaits_answer = worker->snapshot != 0;
    if (snapshot->has_lost_input)
        restart_is_useless();
    if (worker->snapshot == 0)
        unit_run_lose_snapshot(snapshot->obstacle);
    schedule(worker, (SchedulerEvent){.kind = worker->snapshot != 0 ? ON_SNAPSHOT_TAKEN : ON_SNAPSHOT_LOST});
}

static void replace_text(Text *text, const char *string)
{
    text_truncate(text, 0);
    text_add(text, string);
}

static void note_report_file(const Worker *worker, const char *path)
{
    report_files_note(path);
    files_leave_alone(path);
    if (unit_run.unit != NULL && unit_run.unit->settings.scope == SCOPE_PROCESS &&
        worker->assignment.is_sandboxed && !worker->assignment.mutes_reports)
        sandbox_note_report(worker->process, path);
}

/* False for a message that may change who runs, which act_on() takes. */
static bool take_note(Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_FUNCTION:
        names_declare(message->function.code, message->function.module, message->function.offset);
        return true;
    case MESSAGE_WARN:
        run_warn_once(message->text);
        return true;
    case MESSAGE_NOTE:
        run_leave_note(message->note.key, message->note.warning, message->note.status);
        return true;
    case MESSAGE_REPORT_FILE:
        note_report_file(worker, message->path);
        return true;
    case MESSAGE_SEND_DESCRIPTOR:
        descriptor_send(message->wanted_descriptor.descriptor, message->wanted_descriptor.socket);
        return true;
    case MESSAGE_OFFER_PIPE:
        adopt_pipe(worker, message->offered_pipe.stream, message->offered_pipe.descriptor);
        return true;
    case MESSAGE_MEMBER_TEST:
        add_member_test(worker, &message->test);
        return true;
    case MESSAGE_MEMBER_FIXTURE:
        vector_add(&worker->announced, (Member){.fixture = message->code});
        return true;
    case MESSAGE_NOT_RUN_YET:
        not_run_expect(message->test.key, message->test.id);
        return true;
    case MESSAGE_QUARANTINED:
        not_run_quarantine(message->test.key, message->test.id, message->test.reason);
        return true;
    case MESSAGE_SNAPSHOT:
        note_snapshot(&message->snapshot);
        return true;
    case MESSAGE_IN_PLACE:
        unit_run_note_in_place(message->text);
        return true;
    case MESSAGE_ATTEMPT_STARTED:
        start_attempt(worker, message->attempt.number, message->attempt.process);
        return true;
    case MESSAGE_VARIED:
        replace_text(&worker->varied, message->text);
        return true;
    case MESSAGE_OWNER:
        replace_text(&worker->owner, message->text);
        return true;
    case MESSAGE_TEST_STARTED:
        follow_test_started(worker, &message->step, message->awaits_answer);
        return true;
    case MESSAGE_RESOLVE:
        answer_resolve(worker, &message->step);
        return true;
    case MESSAGE_TEST_ENDED:
        follow_test_ended(worker, &message->step, message->awaits_answer);
        return true;
    case MESSAGE_FIXTURE_FAILED:
        follow_fixture_failed(worker, &message->step);
        return true;
    case MESSAGE_FINDING:
        follow_finding(worker, &message->finding);
        return true;
    case MESSAGE_STEP_HANGS:
        backtrace_sample_before_kill(worker->index, worker->process);
        return true;
    default:
        return false;
    }
}

static void act_on(Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_LOCATE:
        worker_answer(worker, NULL, &(Message){MESSAGE_PLACE, .place = *names_locate(message->code)});
        break;
    case MESSAGE_REFUSE:
        run_refuse(message->text);
    case MESSAGE_EXITING:
        exits_exiting(worker, message->exit_status);
        break;
    case MESSAGE_UNIT_BEGIN:
        begin_unit(worker, &message->unit);
        break;
    case MESSAGE_SETUPS_KEPT:
        keep_setups(worker, message->unit.traits);
        break;
    case MESSAGE_READY:
        be_ready(worker);
        break;
    case MESSAGE_SPOILED:
        replace_snapshot(worker, message->text);
        break;
    case MESSAGE_COPY_FAILED:
        run_give_up("cannot start another attempt: fork: %s", strerror(message->error));
    case MESSAGE_COPY_ENDED:
        exits_copy_ended(worker, &message->copy);
        break;
    case MESSAGE_STEP_TIMED_OUT:
        exits_explain_timeout(worker);
        break;
    case MESSAGE_ASK_ACCEPTANCE:
        schedule(worker, (SchedulerEvent){.kind = ON_ACCEPTANCE_ASKED});
        break;
    case MESSAGE_ATTEMPT_ENDED:
        end_unit(worker, message->unit_key, message->awaits_answer);
        break;
    default:
        run_give_up("a message made no sense");
    }
}

void dispatch_messages(Worker *worker)
{
    static char *packet;
    if (packet == NULL)
        packet = pages_map(PACKET_SIZE);
    for (int i = 0; i < MOST_MESSAGES_AT_ONCE && worker_is_taken(worker); i++) {
        Message message;
        const Taken taken = channel_take(worker->channel, &worker->tail, &message, packet);
        if (taken == NOTHING_TO_TAKE)
            return;
        if (taken == CORRUPT)
            run_give_up("the program has overwritten the library's state");
        if (worker_state(worker) == WORKER_DISCARDING && message.kind != MESSAGE_COPY_ENDED &&
            message.kind != MESSAGE_COPY_FAILED)
            continue;
        const bool waits = message.awaits_answer;
        if (waits) {
            worker->request = worker->tail;
            worker->awaits_answer = true;
        }
        if (!take_note(worker, &message)) {
            /* Once the run is to end, nothing is begun, and an attempt that the signal killed has not failed.
             */
            if (!waits || !run_is_hurried())
                act_on(worker, &message);
        } else if (waits) {
            event_file_flush();
            worker_answer(worker, NULL, NULL);
        }
    }
    if (worker_is_taken(worker))
        session.shared->doorbell++;
}
