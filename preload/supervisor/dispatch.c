#include "preload/supervisor/dispatch.h"

#include "preload/events/event_file.h"
#include "preload/ipc/descriptor_passing.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/sandbox/sandbox.h"
#include "preload/supervisor/actions.h"
#include "preload/supervisor/assignments.h"
#include "preload/supervisor/backtrace.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/names.h"
#include "preload/supervisor/not_run.h"
#include "preload/supervisor/notes.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/report_files.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/unit_run.h"
#include "preload/supervisor/verdict.h"
#include "preload/supervisor/way_back.h"

/* So that a fast hunt on one channel keeps neither the others nor a signal waiting. */
enum { MOST_MESSAGES_AT_ONCE = 2 * RING_SIZE / 64 };

typedef struct Member {
    TestRecord *test;
    Key fixture;
} Member;

static const char *or_empty(const char *string)
{
    return string != NULL ? string : "";
}

static void announce(Worker *worker, Member member)
{
    text_add_bytes(&worker->announced, (const char *)&member, sizeof member);
}

static void add_members(UnitRecord *unit, const Worker *worker)
{
    const Member *members = (const void *)worker->announced.bytes;
    for (size_t i = 0; i < worker->announced.length / sizeof *members; i++) {
        if (members[i].test != NULL)
            unit_add_test(unit, members[i].test);
        else
            unit_add_fixture(unit, members[i].fixture);
    }
}

static void open_unit(Worker *worker, const Message *message)
{
    const bool is_process = message->number == SCOPE_PROCESS;
    UnitRecord *unit = results_add_unit(message->subject, or_empty(message->text), (Scope)message->number,
                                        results_find_test(message->code));
    if (is_process) {
        /* Whether MATCH names one of its tests is not known before they run. */
        TestRecord *program = results_add_test(message->subject, unit->name, 0);
        program->terms = unit->terms;
        unit_add_test(unit, program);
    } else if (unit->terms.attempts == 0) {
        unit_limit_to_one_attempt(unit);
    }
    if (unit->settings.sandbox && session.supervisor == 0)
        run_refuse("REPEAT_SANDBOX needs a process for each attempt, and these tests must stay in this one");
    add_members(unit, worker);
    const UnitTerms terms = unit_run_open(unit, worker, message->flags);
    schedule(worker, (SchedulerEvent){.kind = ON_UNIT_BEGUN, .terms = &terms});
}

static void begin_unit(Worker *worker, const Message *message)
{
    const UnitRecord *known = results_find_unit(message->subject);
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
        const Assignment assignment =
            assignment_for_inner_suite(worker, (message->flags & FLAG_MACHINE_OUTPUT) != 0);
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
                    or_empty(message->text));
    }
    text_truncate(&worker->announced, 0);
}

static void end_unit(Worker *worker, const Message *message)
{
    const UnitRecord *known = results_find_unit(message->subject);
    if (worker_is_fast_forwarding(worker) && known != NULL)
        answer_verdict(worker, known);
    else if (unit_run.unit == NULL || !worker_is_busy(worker))
        run_give_up("an attempt ended that had not begun");
    else if (unit_run.unit->settings.scope == SCOPE_PROCESS)
        worker_answer(worker, NULL, NULL);
    else if ((message->flags & FLAG_WAITS) != 0)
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

static void pass_checkpoint(Worker *worker, unsigned flags)
{
    if (unit_run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up("an attempt began that was not asked for");
    worker->record.is_open = false;
    unit_run.unit->attempts_begun--;
    worker_adopt(worker);
    capture_release(&worker->capture);
    const UnitTerms terms = unit_run_checkpoint(worker, flags);
    schedule(worker, (SchedulerEvent){.kind = ON_CHECKPOINT, .terms = &terms});
}

static void replace_snapshot(const Worker *worker, const char *cause)
{
    if (unit_run.unit == NULL || worker_state(worker) != WORKER_RUNNING)
        run_give_up("an attempt began that was not asked for");
    restart_is_needed(unit_run.unit, cause);
    schedule(worker, (SchedulerEvent){.kind = ON_SNAPSHOT_SPOILED});
}

static void adopt_pipe(Worker *worker, const Message *message)
{
    const pid_t sender = worker->process != 0 ? worker->process : worker->snapshot;
    const bool is_adopted = message->number < STREAM_COUNT &&
                            capture_adopt_pipe(&worker->capture, message->number, sender, (int)message->line);
    worker_answer(worker, NULL, &(Message){.kind = MESSAGE_ANSWER, .flags = is_adopted ? FLAG_YES : 0});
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

static void start_attempt(Worker *worker, const Message *message)
{
    if (unit_run.unit == NULL || !worker_is_busy(worker))
        run_give_up("an attempt began that was not asked for");
    if (worker->record.is_open && worker->record.number != message->number)
        run_give_up("the program has overwritten the library's state");
    check_tickets();
    worker->process = (pid_t)message->line;
    if (!worker->record.is_open && worker->assignment.action == ACTION_ATTEMPT)
        record_begin(&worker->record, unit_run.unit, message->number, &worker->capture);
    const Settings *settings = &unit_run.unit->settings;
    if (settings->scope == SCOPE_PROCESS && settings->timeout > 0)
        worker->deadline = clock_now() + settings->timeout;
}

static void resolve_result(Worker *worker, const TestRecord *test, Result actual)
{
    TestOutcome shown = test_final_outcome(test);
    bool replaces = worker_is_fast_forwarding(worker) || worker->assignment.action == ACTION_REPLAY;
    if (!replaces && worker->record.is_open) {
        const TestOutcome *earlier = record_resolve(&worker->record, test, actual);
        replaces = earlier != NULL;
        if (replaces)
            shown = *earlier;
    }
    Message answer = outcome_message(MESSAGE_ANSWER, &shown);
    answer.flags = replaces ? FLAG_YES : 0;
    worker_answer(worker, NULL, &answer);
}

static void follow_progress(Worker *worker, const Message *message)
{
    TestRecord *test = results_find_test(message->subject);
    const TestOutcome outcome = message_outcome(message);
    const bool is_current = (message->flags & FLAG_WAITS) != 0;
    const bool counted = (message->flags & FLAG_UNCOUNTED) == 0;
    if (message->kind != MESSAGE_FIXTURE_FAILED && test == NULL)
        run_give_up("a test ran that was not announced");
    const bool is_unreached = (message->flags & FLAG_UNREACHED) != 0;
    if (message->kind == MESSAGE_TEST_STARTED ||
        (message->kind == MESSAGE_TEST_ENDED && !record_leaves_out(&worker->record, is_unreached)))
        not_run_strike(message->subject);
    if ((message->flags & FLAG_RED) != 0 && worker->record.is_open)
        worker->record.unit->has_fatal_finding = true;
    if (message->kind == MESSAGE_RESOLVE) {
        resolve_result(worker, test, outcome.result);
    } else if (worker_is_fast_forwarding(worker)) {
        if (counted && result_is_bad(outcome.result) && ++worker->late_failures > run_late_failures())
            exits_failed_on_its_way(worker, message->code, outcome);
    } else if (!worker->record.is_open) {
        if (result_is_bad(outcome.result))
            verdict_fail_late(test, text_string(&worker->owner), message->code, outcome, counted,
                              &worker->capture);
    } else if (message->kind == MESSAGE_TEST_STARTED) {
        record_test_started(&worker->record, test, is_current);
    } else if (message->kind == MESSAGE_TEST_ENDED) {
        record_test_ended(&worker->record, test, outcome, message->code, is_unreached, is_current);
    } else {
        record_fixture_failed(&worker->record, text_string(&worker->owner), message->code, outcome, counted);
    }
}

static void note_finding(Worker *worker, const Message *message)
{
    if (worker_is_fast_forwarding(worker))
        return;
    /* Outside an attempt, a new start may yet replace the process that would have failed at exit. */
    if (worker->record.is_open)
        record_finding(&worker->record, or_empty(message->text));
    else
        run_expect_failure_if((message->flags & FLAG_RED) != 0);
}

static void locate(Worker *worker, Key code)
{
    const Place *place = names_locate(code);
    worker_answer(
        worker, NULL,
        &(Message){.kind = MESSAGE_ANSWER, .text = place->name, .file = place->file, .line = place->line});
}

static void note_snapshot(const Message *message)
{
    if (message->number >= worker_count || worker_state(&workers[message->number]) != WORKER_RESERVED)
        run_give_up("a snapshot was taken that was not asked for");
    Worker *worker = &workers[message->number];
    worker->snapshot = (pid_t)message->line;
    worker->awaits_answer = worker->snapshot != 0;
    if ((message->flags & FLAG_NO_RESTART) != 0)
        restart_is_useless();
    if (worker->snapshot == 0)
        restart_is_needed(unit_run.unit, or_empty(message->text));
    schedule(worker, (SchedulerEvent){.kind = worker->snapshot != 0 ? ON_SNAPSHOT_TAKEN : ON_SNAPSHOT_LOST});
}

static void note_report_file(const Worker *worker, const char *path)
{
    report_files_note(path);
    files_leave_alone(path);
    if (unit_run.unit != NULL && unit_run.unit->settings.scope == SCOPE_PROCESS &&
        worker->assignment.is_sandboxed && !worker->assignment.mutes_reports)
        sandbox_note_report(worker->process, path);
}

/* True when the sender, if it waits, may simply go on. */
static bool take_note(Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_CODE:
        names_declare(message->code, or_empty(message->file), message->number);
        return true;
    case MESSAGE_WARN:
        run_warn_once(or_empty(message->text));
        return true;
    case MESSAGE_NOTE:
        run_leave_note(message->subject, message->text, (int)message->number);
        return true;
    case MESSAGE_REPORT_FILE:
        note_report_file(worker, or_empty(message->file));
        return true;
    case MESSAGE_MEMBER_TEST:
        not_run_expect(message->subject, or_empty(message->text));
        announce(worker, (Member){.test = results_add_test(message->subject, or_empty(message->text),
                                                           message->code)});
        return true;
    case MESSAGE_MEMBER_FIXTURE:
        announce(worker, (Member){.fixture = message->code});
        return true;
    case MESSAGE_VARIED:
        text_truncate(&worker->varied, 0);
        text_add(&worker->varied, or_empty(message->text));
        return true;
    case MESSAGE_LEFT_OUT:
        if (message->number == LEFT_OUT_BY_QUARANTINE)
            not_run_quarantine(message->subject, or_empty(message->text), message->file);
        else
            not_run_expect(message->subject, or_empty(message->text));
        return true;
    case MESSAGE_SEND_DESCRIPTOR:
        descriptor_send((int)message->line, message->number);
        return true;
    case MESSAGE_OFFER_PIPE:
        adopt_pipe(worker, message);
        return true;
    case MESSAGE_STEP_HANGS:
        backtrace_sample_before_kill(worker->index, worker->process);
        return true;
    case MESSAGE_WAY_BACK:
        way_back_explain(message);
        return true;
    case MESSAGE_FINDING:
        note_finding(worker, message);
        return true;
    case MESSAGE_OWNER:
        text_truncate(&worker->owner, 0);
        text_add(&worker->owner, or_empty(message->text));
        return true;
    case MESSAGE_SNAPSHOT:
        note_snapshot(message);
        return true;
    case MESSAGE_ATTEMPT_STARTED:
        start_attempt(worker, message);
        return true;
    case MESSAGE_TEST_STARTED:
    case MESSAGE_RESOLVE:
    case MESSAGE_TEST_ENDED:
    case MESSAGE_FIXTURE_FAILED:
        follow_progress(worker, message);
        return true;
    default:
        return false;
    }
}

static void act_on(Worker *worker, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_LOCATE:
        locate(worker, message->code);
        break;
    case MESSAGE_REFUSE:
        run_refuse(or_empty(message->text));
    case MESSAGE_UNIT_BEGIN:
        begin_unit(worker, message);
        break;
    case MESSAGE_CHECKPOINT:
        pass_checkpoint(worker, message->flags);
        break;
    case MESSAGE_READY:
        be_ready(worker);
        break;
    case MESSAGE_SPOILED:
        replace_snapshot(worker, or_empty(message->text));
        break;
    case MESSAGE_STEP_TIMED_OUT:
        exits_explain_timeout(worker);
        break;
    case MESSAGE_ASK_ACCEPTANCE:
        schedule(worker, (SchedulerEvent){.kind = ON_ACCEPTANCE_ASKED});
        break;
    case MESSAGE_ATTEMPT_ENDED:
        end_unit(worker, message);
        break;
    case MESSAGE_EXITING:
        exits_exiting(worker, (int)message->line);
        break;
    case MESSAGE_PROCESS_ENDED:
        exits_copy_ended(worker, message);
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
        if (worker_state(worker) == WORKER_DISCARDING && message.kind != MESSAGE_PROCESS_ENDED)
            continue;
        const bool waits = (message.flags & FLAG_WAITS) != 0;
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
