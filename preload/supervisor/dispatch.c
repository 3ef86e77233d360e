#include "preload/supervisor/dispatch.h"

#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/exits.h"
#include "preload/supervisor/names.h"
#include "preload/supervisor/report_files.h"
#include "preload/supervisor/scheduler.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/verdict.h"

/* So that a fast hunt on one lane keeps neither the others nor a signal waiting. */
enum { MOST_MESSAGES_AT_ONCE = 2 * RING_SIZE / 64 };

typedef struct Member {
    TestRecord *test;
    Key fixture;
} Member;

static const char *or_empty(const char *string)
{
    return string != NULL ? string : "";
}

static void announce(Seat *seat, Member member)
{
    text_add_bytes(&seat->announced, (const char *)&member, sizeof member);
}

static void add_members(UnitRecord *unit, const Seat *seat)
{
    const Member *members = (const void *)seat->announced.bytes;
    for (size_t i = 0; i < seat->announced.length / sizeof *members; i++) {
        if (members[i].test != NULL)
            unit_add_test(unit, members[i].test);
        else
            unit_add_fixture(unit, members[i].fixture);
    }
}

static void open_unit(Seat *seat, const Message *message)
{
    const bool is_process = message->number == SCOPE_PROCESS;
    UnitRecord *unit = ledger_add_unit(message->subject, or_empty(message->text), (Scope)message->number,
                                       ledger_find_test(message->code));
    if (is_process) {
        /* Whether MATCH names one of its tests is not known before they run. */
        TestRecord *program = ledger_add_test(message->subject, unit->name, 0);
        program->terms = unit->terms;
        unit_add_test(unit, program);
    } else if (unit->terms.attempts == 0) {
        unit_limit_to_one_attempt(unit);
    }
    add_members(unit, seat);
    round_open(unit, seat, message->flags);
    conductor_begin(seat);
}

static void begin_unit(Seat *seat, const Message *message)
{
    const UnitRecord *known = ledger_find_unit(message->subject);
    if (current.unit != NULL && known == current.unit && seat->is_catching_up) {
        seat->is_catching_up = false;
        seat->order.delay = 0;
        round_capture(seat);
        seat_answer(seat, &seat->order, NULL);
    } else if (current.unit != NULL && current.unit->settings.scope == SCOPE_PROCESS) {
        add_members(current.unit, seat);
        const Order order = round_inner_order(seat, (message->flags & FLAG_MACHINE_OUTPUT) != 0);
        seat_answer(seat, &order, NULL);
    } else if (seat->is_catching_up && known != NULL) {
        const Order order = round_catch_up_order(known);
        seat_answer(seat, &order, NULL);
    } else if (current.unit == NULL && known == NULL) {
        open_unit(seat, message);
    } else {
        run_give_up("a new image of the program came to %s, which the first did not run at this point",
                    or_empty(message->text));
    }
    text_truncate(&seat->announced, 0);
}

static void end_unit(Seat *seat, const Message *message)
{
    const UnitRecord *known = ledger_find_unit(message->subject);
    if (seat->is_catching_up && known != NULL)
        answer_verdict(seat, known);
    else if (current.unit == NULL || !seat->is_busy)
        run_give_up("an attempt ended that had not begun");
    else if (current.unit->settings.scope == SCOPE_PROCESS)
        seat_answer(seat, NULL, NULL);
    else
        conductor_attempt_ended(seat, message->flags & FLAG_WAITS ? ENDING_WAITS : ENDING_LEFT, 0);
}

static void be_ready(Seat *seat)
{
    if (seat == current.waiting) {
        conductor_advance();
        return;
    }
    Order order = {
        .job = seat->order.job, .delay = seat->order.delay, .mutes_reports = seat->order.mutes_reports};
    if (seat->is_catching_up)
        capture_begin(&seat->capture, CAPTURE_QUIET, CAPTURE_QUIET, order.sinks);
    seat_answer(seat, &order, NULL);
}

static void start_attempt(Seat *seat, const Message *message)
{
    if (current.unit == NULL || !seat->is_busy)
        run_give_up("an attempt began that was not asked for");
    if (seat->trial.is_open && seat->trial.number != message->number)
        run_give_up("the program has overwritten the library's state");
    round_check_tickets();
    seat->process = (pid_t)message->line;
    if (!seat->trial.is_open && seat->order.action == ACTION_ATTEMPT)
        trial_begin(&seat->trial, current.unit, message->number, &seat->capture);
    const Settings *settings = &current.unit->settings;
    if (settings->scope == SCOPE_PROCESS && settings->timeout > 0)
        seat->deadline = clock_now() + settings->timeout;
}

static void recall(Seat *seat, const TestRecord *test, Result actual)
{
    Finding shown = test_final_finding(test);
    bool replaces = seat->is_catching_up || seat->order.action == ACTION_REPLAY;
    if (!replaces && seat->trial.is_open) {
        const Finding *earlier = trial_recall(&seat->trial, test, actual);
        replaces = earlier != NULL;
        if (replaces)
            shown = *earlier;
    }
    Message answer = finding_message(MESSAGE_ANSWER, &shown);
    answer.flags = replaces ? FLAG_YES : 0;
    seat_answer(seat, NULL, &answer);
}

static void follow_progress(Seat *seat, const Message *message)
{
    TestRecord *test = ledger_find_test(message->subject);
    const Finding finding = message_finding(message);
    const bool is_current = (message->flags & FLAG_WAITS) != 0;
    const bool counted = (message->flags & FLAG_UNCOUNTED) == 0;
    if (message->kind != MESSAGE_FIXTURE_FAILED && test == NULL)
        run_give_up("a test ran that was not announced");
    if (message->kind == MESSAGE_RECALL) {
        recall(seat, test, finding.result);
    } else if (seat->is_catching_up) {
        return;
    } else if (!seat->trial.is_open) {
        if (result_is_bad(finding.result))
            verdict_fail_late(test, text_string(&seat->owner), message->code, finding, counted,
                              &seat->capture);
    } else if (message->kind == MESSAGE_TEST_STARTED) {
        trial_test_started(&seat->trial, test, is_current);
    } else if (message->kind == MESSAGE_TEST_ENDED) {
        trial_test_ended(&seat->trial, test, finding, message->code, (message->flags & FLAG_UNREACHED) != 0,
                         is_current);
    } else {
        trial_fixture_failed(&seat->trial, text_string(&seat->owner), message->code, finding, counted);
    }
}

static void locate(Seat *seat, Key code)
{
    const Place *place = names_locate(code);
    seat_answer(
        seat, NULL,
        &(Message){.kind = MESSAGE_ANSWER, .text = place->name, .file = place->file, .line = place->line});
}

static void note_snapshot(const Message *message)
{
    if (message->number >= seat_count)
        run_give_up("a snapshot was taken that was not asked for");
    Seat *seat = &seats[message->number];
    seat->snapshot = (pid_t)message->line;
    seat->awaits_answer = seat->snapshot != 0;
}

/* True when the sender, if it waits, may simply go on. */
static bool take_note(Seat *seat, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_CODE:
        names_declare(message->code, or_empty(message->file), message->number);
        return true;
    case MESSAGE_WARN:
        run_warn_once(or_empty(message->text));
        return true;
    case MESSAGE_NOTE:
        run_leave_note(message->subject, message->text);
        return true;
    case MESSAGE_REPORT_FILE:
        report_files_note(or_empty(message->file));
        return true;
    case MESSAGE_MEMBER_TEST:
        announce(seat,
                 (Member){.test = ledger_add_test(message->subject, or_empty(message->text), message->code)});
        return true;
    case MESSAGE_MEMBER_FIXTURE:
        announce(seat, (Member){.fixture = message->code});
        return true;
    case MESSAGE_OWNER:
        text_truncate(&seat->owner, 0);
        text_add(&seat->owner, or_empty(message->text));
        return true;
    case MESSAGE_SNAPSHOT:
        note_snapshot(message);
        return true;
    case MESSAGE_ATTEMPT_STARTED:
        start_attempt(seat, message);
        return true;
    case MESSAGE_TEST_STARTED:
    case MESSAGE_RECALL:
    case MESSAGE_TEST_ENDED:
    case MESSAGE_FIXTURE_FAILED:
        follow_progress(seat, message);
        return true;
    default:
        return false;
    }
}

static void act_on(Seat *seat, const Message *message)
{
    switch (message->kind) {
    case MESSAGE_LOCATE:
        locate(seat, message->code);
        break;
    case MESSAGE_REFUSE:
        run_refuse(or_empty(message->text));
    case MESSAGE_UNIT_BEGIN:
        begin_unit(seat, message);
        break;
    case MESSAGE_CHECKPOINT:
        conductor_checkpoint(seat, message->flags);
        break;
    case MESSAGE_READY:
        be_ready(seat);
        break;
    case MESSAGE_SPOILED:
        conductor_spoiled(seat);
        break;
    case MESSAGE_STEP_TIMED_OUT:
        mishap_explain_timeout(seat);
        break;
    case MESSAGE_FORECAST:
        conductor_forecast(seat);
        break;
    case MESSAGE_ATTEMPT_ENDED:
        end_unit(seat, message);
        break;
    case MESSAGE_EXITING:
        mishap_exiting(seat, (int)message->line);
        break;
    case MESSAGE_PROCESS_ENDED:
        mishap_copy_ended(seat, message);
        break;
    default:
        run_give_up("a message made no sense");
    }
}

void dispatch_messages(Seat *seat)
{
    static char *packet;
    if (packet == NULL)
        packet = pages_map(PACKET_SIZE);
    for (int i = 0; i < MOST_MESSAGES_AT_ONCE && seat_is_taken(seat); i++) {
        Message message;
        const Taken taken = lane_take(seat->lane, &seat->tail, &message, packet);
        if (taken == NOTHING_TO_TAKE)
            return;
        if (taken == CORRUPT)
            run_give_up("the program has overwritten the library's state");
        if (seat->is_undone && message.kind != MESSAGE_PROCESS_ENDED)
            continue;
        const bool waits = (message.flags & FLAG_WAITS) != 0;
        if (waits) {
            seat->request = seat->tail;
            seat->awaits_answer = true;
        }
        if (!take_note(seat, &message)) {
            /* Once the run is to end, nothing is begun, and an attempt that the signal killed has not failed.
             */
            if (!waits || !run_is_hurried())
                act_on(seat, &message);
        } else if (waits) {
            event_file_flush();
            seat_answer(seat, NULL, NULL);
        }
    }
    if (seat_is_taken(seat))
        session.shared->bell++;
}
