#include "preload/runner/attempt.h"

#include "preload/chaos/chaos.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/rollback/redirect.h"
#include "preload/rollback/snapshot.h"
#include "preload/runner/variables.h"
#include "preload/support/process.h"

#include <unistd.h>

Attempt attempt;

static struct {
    Key key;
    bool in_place;
    bool is_process;
    UnitTraits traits;
    Message verdict;
} unit;

static bool image_is_catching_up;
static bool reports_are_muted;

static bool copy_may_go_round(const Order *order)
{
    return order->takes_tickets && unit.traits.stays_clean && !unit.in_place;
}

static void begin_attempt(Order order)
{
    attempt = (Attempt){.order = order, .random = key_mix(unit.key, attempt_seed(order.seed, order.attempt))};
    const bool is_speaker = step_set_role(unit.is_process ? ROLE_OUTSIDE : ROLE_FRAMEWORK);
    if (order.action == ACTION_GO_ON)
        return;
    link_lane()->step.is_failing = false;
    clock_sleep(order.delay);
    variables_set_attempt(order.attempt);
    if (order.action == ACTION_CATCH_UP || order.inside_process_unit)
        return;
    reports_are_muted = order.mutes_reports;
    variables_set_job(order.job);
    if (is_speaker)
        link_post_as_speaker(
            (Message){.kind = MESSAGE_ATTEMPT_STARTED, .number = order.attempt, .line = link_speaker()});
    if (order.chaos != 0 && order.action == ACTION_ATTEMPT)
        chaos_begin(order.chaos, attempt_seed(order.seed, order.attempt));
}

static void ask_and_follow(Message message)
{
    step_set_role(ROLE_FRAMEWORK);
    flush_streams();
    message.flags |= unit.traits.machine_output ? FLAG_MACHINE_OUTPUT : 0;
    message.flags |= process_has_threads() ? FLAG_THREADS : 0;
    Order order = link_ask(message, NULL);
    if (order.action != ACTION_CATCH_UP && order.action != ACTION_GO_ON) {
        if (image_is_catching_up || message.kind == MESSAGE_CHECKPOINT) {
            redirect_end();
            image_is_catching_up = false;
        }
        if (order.may_capture)
            redirect_save();
        if (order.snapshots > 0 || order.action == ACTION_WAIT)
            order = snapshots_take(order, unit.traits.is_private_file);
        else if (order.may_capture)
            redirect_apply(order.sinks);
    }
    if (copy_may_go_round(&order))
        snapshot_copy_adopt_orphans(true);
    begin_attempt(order);
}

static void announce_fixtures(const PlanFixtures *fixtures, size_t kept_setups)
{
    for (size_t i = kept_setups; i < fixtures->setup_count; i++)
        link_post((Message){.kind = MESSAGE_MEMBER_FIXTURE, .code = code_key(fixtures->setups[i])});
    for (size_t i = 0; i + plan_kept_teardowns(fixtures, kept_setups) < fixtures->teardown_count; i++)
        link_post((Message){.kind = MESSAGE_MEMBER_FIXTURE, .code = code_key(fixtures->teardowns[i])});
}

static void announce_test(const PlanTest *test, size_t kept_setups)
{
    link_post((Message){.kind = MESSAGE_MEMBER_TEST,
                        .subject = test->key,
                        .code = code_key(test->function),
                        .text = test->id});
    announce_fixtures(&test->fixtures, kept_setups);
}

void engine_unit_begin(const PlanUnit *plan, UnitTraits traits)
{
    if (plan->test != NULL)
        announce_test(plan->test, plan->kept_setups);
    for (size_t i = 0; plan->test == NULL && i < plan->case_count; i++) {
        announce_fixtures(&plan->cases[i].fixtures, plan->kept_setups);
        for (size_t j = 0; j < plan->cases[i].test_count; j++)
            announce_test(&plan->cases[i].tests[j], 0);
    }
    unit.key = plan->key;
    unit.in_place = plan->in_place;
    unit.is_process = false;
    unit.traits = traits;
    /* Again for each unit, to come before the handlers that earlier tests registered. */
    exit_watch_begin();
    ask_and_follow((Message){.kind = MESSAGE_UNIT_BEGIN,
                             .flags = plan->kept_setups > 0 ? FLAG_STAGED : 0,
                             .subject = plan->key,
                             .code = plan->lead != NULL ? plan->lead->key : 0,
                             .number = plan->scope,
                             .text = plan->name});
}

void attempt_begin_process_unit(bool machine_output)
{
    unit.key = key_mix(key_of(session.run.name), SCOPE_PROCESS);
    unit.is_process = true;
    unit.traits = (UnitTraits){.machine_output = machine_output};
    variables_set_inside_test(true);
    ask_and_follow((Message){
        .kind = MESSAGE_UNIT_BEGIN, .subject = unit.key, .number = SCOPE_PROCESS, .text = session.run.name});
    attempt.order.action = ACTION_GO_ON;
}

void attempt_begin_catching_up(void)
{
    const Order order = link_ask((Message){.kind = MESSAGE_READY}, NULL);
    image_is_catching_up = true;
    reports_are_muted = order.mutes_reports;
    clock_sleep(order.delay);
    variables_set_job(order.job);
    redirect_save();
    redirect_apply(order.sinks);
}

bool engine_unit_checkpoint(void)
{
    if (!attempt.order.awaits_checkpoint)
        return false;
    if (process_has_threads() && !unit.in_place) {
        engine_warn("REPEAT_SKIP_FIXTURES: threads are alive after the setup, and a snapshot cannot hold "
                    "them; it runs again in each attempt (REPEAT_ISOLATION=none can keep it)");
        return false;
    }
    chaos_end();
    ask_and_follow((Message){.kind = MESSAGE_CHECKPOINT});
    return true;
}

bool engine_attempt_will_stand(void)
{
    const Order *order = &attempt.order;
    if (order->action != ACTION_ATTEMPT || order->inside_process_unit || !order->may_be_undone)
        return !reports_are_muted;
    if (order->only_counted && !attempt.has_failed)
        return false;
    step_set_role(ROLE_FRAMEWORK);
    Message answer;
    link_ask((Message){.kind = MESSAGE_FORECAST}, &answer);
    return (answer.flags & FLAG_YES) != 0;
}

/* A clean attempt of a hunt is only counted, and the next one starts without a word from the supervisor. */
static bool leave_unasked(void)
{
    Order next = attempt.order;
    if (!next.takes_tickets || attempt.has_failed || !redirect_empty_sinks())
        return false;
    const bool goes_round =
        unit.in_place ? order_take_ticket(&next) : copy_may_go_round(&next) && snapshot_copy_go_round(&next);
    if (unit.in_place && !goes_round)
        return false;
    link_post_as_speaker((Message){.kind = MESSAGE_ATTEMPT_ENDED});
    if (!goes_round) {
        link_lane()->left_clean = true;
        _exit(0);
    }
    begin_attempt(next);
    return true;
}

bool engine_unit_end(void)
{
    const bool inside_process_unit = attempt.order.inside_process_unit;
    if (attempt.order.chaos != 0 && !inside_process_unit)
        chaos_end();
    const bool is_speaker = step_set_role(ROLE_FRAMEWORK);
    flush_streams();
    if (is_speaker && leave_unasked())
        return true;
    const Order order =
        link_ask((Message){.kind = MESSAGE_ATTEMPT_ENDED, .subject = unit.key}, &unit.verdict);
    if (order.action != ACTION_GO_ON) {
        redirect_apply(order.sinks);
        begin_attempt(order);
        return true;
    }
    if (copy_may_go_round(&attempt.order))
        snapshot_copy_adopt_orphans(false);
    attempt = (Attempt){0};
    if (!inside_process_unit && !image_is_catching_up) {
        redirect_end();
        variables_set_job(0);
    }
    if (!inside_process_unit)
        variables_set_attempt(1);
    return false;
}

bool engine_unit_is_red(void)
{
    return (unit.verdict.flags & FLAG_RED) != 0;
}

const PlanCase *engine_unit_cause(const PlanUnit *plan, Finding *cause)
{
    *cause = message_finding(&unit.verdict);
    for (const PlanCase *owner = plan->cases; owner < plan->cases + plan->case_count; owner++) {
        if (key_of(owner->id) == unit.verdict.subject)
            return owner;
    }
    return plan->cases;
}

bool engine_is_replaying(void)
{
    return attempt.order.runs_nothing;
}

bool engine_is_catching_up(void)
{
    return attempt.order.action == ACTION_CATCH_UP;
}

bool engine_attempt_may_be_undone(void)
{
    return attempt.order.may_be_undone && !attempt.order.inside_process_unit;
}

bool engine_reports_are_muted(void)
{
    return reports_are_muted;
}

bool engine_skips_the_rest(void)
{
    return attempt.order.serial && attempt.has_failed;
}

void engine_shuffle(void *items, size_t count, size_t size)
{
    for (; attempt.order.shuffle && count > 1; count--) {
        char *last = (char *)items + (count - 1) * size;
        char *chosen = (char *)items + random_next(&attempt.random) % count * size;
        for (size_t i = 0; i < size; i++) {
            const char byte = last[i];
            last[i] = chosen[i];
            chosen[i] = byte;
        }
    }
}
