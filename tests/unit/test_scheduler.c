/* Feeds the scheduler events, with no process behind them, and compares the actions that come out. */
#include "preload/supervisor/schedule/scheduler.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

enum { PROGRAM = 0, SNAPSHOT = 1, SECOND_SNAPSHOT = 2 };

static struct {
    Scheduler scheduler;
    SchedulerActions actions;
    Settings settings;
    Tally tally;
    Tickets tickets;
    UnitTerms terms;
    AttemptOutcome outcome;
    bool shows_verdict;
    Nanoseconds now;
} world;

static AttemptOutcome outcome_of(void *context, uint32_t worker)
{
    (void)context;
    (void)worker;
    return world.outcome;
}

static bool shows_verdict(void *context, uint32_t worker)
{
    (void)context;
    (void)worker;
    return world.shows_verdict;
}

static int set_up(void **state)
{
    (void)state;
    memset(&world, 0, sizeof world);
    world.shows_verdict = true;
    world.settings = (Settings){
        .attempts = 3, .min_passes = 1, .scope = SCOPE_SUITE, .jobs = 1, .shard = 1, .shard_count = 1};
    world.terms = (UnitTerms){.settings = &world.settings,
                              .tally = &world.tally,
                              .tickets = &world.tickets,
                              .jobs = 1,
                              .can_restart = true,
                              .outcome_of = outcome_of,
                              .shows_verdict = shows_verdict};
    scheduler_init(&world.scheduler, UNLIMITED_RETRIES);
    return 0;
}

/* Such as "discard 0, start 1 tentative from snapshot". */
static void describe(const SchedulerAction *action, FILE *line)
{
    static const char *const names[] = {[DO_RESERVE] = "reserve",      [DO_HOLD] = "hold",
                                        [DO_START] = "start",          [DO_REPLAY] = "replay",
                                        [DO_DISCARD] = "discard",      [DO_ANSWER_ACCEPTANCE] = "answer",
                                        [DO_RELEASE] = "release",      [DO_EXPLAIN_FAILURE] = "explain",
                                        [DO_RESTORE] = "restore",      [DO_SHOW_FAILED_OUTPUT] = "show",
                                        [DO_GIVE_VERDICT] = "verdict", [DO_ACCEPT] = "accept",
                                        [DO_COMMIT] = "commit",        [DO_END_RUN] = "end",
                                        [DO_GIVE_UP] = "give up"};
    static const char *const kinds[] = {"final", "tentative", "counted", "self-starting"};
    static const char *const origins[] = {"program", "snapshot", "restart"};
    fputs(names[action->kind], line);
    if (action->kind == DO_GIVE_VERDICT || action->kind == DO_ACCEPT)
        fprintf(line, " %s", verdict_name(action->verdict));
    else if (action->worker != NO_WORKER && action->kind != DO_GIVE_UP)
        fprintf(line, " %u", action->worker);
    const WorkerStatus *status = &world.scheduler.workers[action->worker % CHANNEL_COUNT];
    if (action->kind == DO_START)
        fprintf(line, " %s", kinds[status->kind]);
    if (action->kind == DO_START || action->kind == DO_REPLAY)
        fprintf(line, " from %s", origins[status->origin]);
    if (action->kind == DO_ANSWER_ACCEPTANCE)
        fputs(status->acceptance == ACCEPTANCE_PROMISED ? " yes" : " no", line);
}

static const char *handle(SchedulerEvent event)
{
    static char text[1024];
    event.now = world.now;
    event.terms = &world.terms;
    scheduler_handle(&world.scheduler, &event, &world.actions);
    text[0] = '\0';
    FILE *line = fmemopen(text, sizeof text, "w");
    for (size_t i = 0; i < world.actions.count; i++) {
        fputs(i > 0 ? ", " : "", line);
        describe(&world.actions.items[i], line);
    }
    fclose(line);
    return text;
}

static const char *on(SchedulerEventKind kind, uint32_t worker)
{
    return handle((SchedulerEvent){.kind = kind, .worker = worker});
}

static const char *ends(uint32_t worker, Ending ending, AttemptOutcome outcome)
{
    tally_add(&world.tally, outcome);
    return handle((SchedulerEvent){.kind = ON_ATTEMPT_ENDED,
                                   .worker = worker,
                                   .ending = ending,
                                   .wait_status = ending == ENDING_DIED ? SIGSEGV : 0,
                                   .outcome = outcome});
}

static const char *passes(uint32_t worker)
{
    return ends(worker, ENDING_WAITS, OUTCOME_PASSED);
}

static const char *fails(uint32_t worker)
{
    return ends(worker, ENDING_WAITS, OUTCOME_FAILED);
}

static const char *replay_ends(uint32_t worker)
{
    return handle((SchedulerEvent){.kind = ON_ATTEMPT_ENDED, .worker = worker, .outcome = OUTCOME_SKIPPED});
}

#define EXPECT(actions, expected) assert_string_equal(actions, expected)
#define TEST(name) static void name(void **state __attribute__((unused)))

static void begin_with_snapshot(void)
{
    EXPECT(on(ON_UNIT_BEGUN, PROGRAM), "reserve 1, start 0 tentative from program");
    EXPECT(on(ON_SNAPSHOT_TAKEN, SNAPSHOT), "");
}

static void begin_hunt(uint64_t attempts, uint32_t jobs)
{
    world.settings.criteria = CRITERIA_EVERY;
    world.settings.attempts = attempts;
    world.settings.jobs = world.terms.jobs = jobs;
    EXPECT(on(ON_UNIT_BEGUN, PROGRAM), jobs == 1 ? "reserve 1, hold 0" : "reserve 1, reserve 2, hold 0");
    for (uint32_t worker = 1; worker <= jobs; worker++)
        EXPECT(on(ON_SNAPSHOT_TAKEN, worker), "");
}

TEST(a_pass_is_accepted_and_the_snapshot_released)
{
    begin_with_snapshot();
    EXPECT(passes(PROGRAM), "accept passed, release 1, commit 0");
    assert_int_equal(world.scheduler.state, UNIT_CLOSED);
}

TEST(nothing_is_restored_until_the_discarded_attempt_is_gone)
{
    begin_with_snapshot();
    EXPECT(fails(PROGRAM), "discard 0, explain 0, restore");
    EXPECT(on(ON_RESTORED, PROGRAM), "start 1 tentative from snapshot");
    EXPECT(fails(SNAPSHOT), "discard 1, explain 1");
    EXPECT(on(ON_SNAPSHOT_IDLE, SNAPSHOT), "restore");
    EXPECT(on(ON_RESTORED, SNAPSHOT), "start 1 final from snapshot");
    EXPECT(passes(SNAPSHOT), "accept flaky, commit 1");
}

TEST(a_last_attempt_that_dies_ends_the_run_with_its_status)
{
    world.settings.attempts = 1;
    EXPECT(on(ON_UNIT_BEGUN, PROGRAM), "start 0 final from program");
    EXPECT(ends(PROGRAM, ENDING_DIED, OUTCOME_FAILED), "show 0, explain 0, verdict failed, end 0");
    assert_int_equal(world.actions.items[world.actions.count - 1].wait_status, SIGSEGV);
}

TEST(after_a_last_timeout_a_copy_shows_the_results)
{
    world.settings.attempts = 1;
    world.terms.has_timeout = true;
    begin_with_snapshot();
    EXPECT(ends(PROGRAM, ENDING_TIMED_OUT, OUTCOME_FAILED),
           "show 0, explain 0, verdict failed, discard 0, replay 1 from snapshot");
    EXPECT(replay_ends(SNAPSHOT), "commit 1");
}

TEST(without_a_snapshot_the_program_is_started_again)
{
    EXPECT(on(ON_UNIT_BEGUN, PROGRAM), "reserve 1, start 0 tentative from program");
    EXPECT(on(ON_SNAPSHOT_LOST, SNAPSHOT), "");
    fails(PROGRAM);
    EXPECT(on(ON_RESTORED, PROGRAM), "start 0 tentative from restart");
    assert_int_equal(world.scheduler.workers[PROGRAM].state, WORKER_FAST_FORWARDING);
}

TEST(a_spoiled_snapshot_hands_its_ticket_to_a_new_start)
{
    begin_with_snapshot();
    fails(PROGRAM);
    on(ON_RESTORED, PROGRAM);
    EXPECT(on(ON_SNAPSHOT_SPOILED, SNAPSHOT), "release 1, start 1 tentative from restart");
    assert_int_equal(world.scheduler.workers[SNAPSHOT].ticket, 1);
    assert_int_equal(world.tickets.next, 2);
}

TEST(with_no_way_to_a_clean_start_the_failure_stands)
{
    world.terms.can_restart = false;
    begin_with_snapshot();
    fails(PROGRAM);
    on(ON_RESTORED, PROGRAM);
    EXPECT(on(ON_SNAPSHOT_SPOILED, SNAPSHOT), "verdict failed, replay 1 from snapshot");
}

TEST(a_failed_restore_lets_the_failure_stand)
{
    begin_with_snapshot();
    fails(PROGRAM);
    EXPECT(on(ON_RESTORE_FAILED, PROGRAM), "verdict failed, replay 1 from snapshot");
}

TEST(a_failed_restore_does_not_let_a_clean_hunt_end_green)
{
    world.terms.first_self_start = NEVER_SELF_STARTS;
    begin_hunt(5, 1);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM), "start 1 counted from snapshot");
    EXPECT(passes(SNAPSHOT), "discard 1");
    EXPECT(on(ON_SNAPSHOT_IDLE, SNAPSHOT), "restore");
    EXPECT(on(ON_RESTORE_FAILED, SNAPSHOT), "give up");
}

TEST(the_program_makes_the_last_attempt_of_a_hunt)
{
    begin_hunt(5, 1);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM), "start 1 self-starting from snapshot");
    world.tickets.next = world.tally.passes = 4;
    EXPECT(on(ON_SNAPSHOT_IDLE, SNAPSHOT), "restore");
    EXPECT(on(ON_RESTORED, SNAPSHOT), "start 0 final from program");
    EXPECT(passes(PROGRAM), "accept passed, release 1, commit 0");
}

TEST(a_hunt_ends_when_its_time_is_up)
{
    world.settings.duration = world.terms.deadline = 10;
    begin_hunt(MOST_ATTEMPTS, 1);
    on(ON_PROGRAM_READY, PROGRAM);
    world.now = 10;
    world.tally.passes = 1;
    on(ON_SNAPSHOT_IDLE, SNAPSHOT);
    EXPECT(on(ON_RESTORED, SNAPSHOT), "start 0 final from program");
    assert_int_equal(world.tickets.limit, 0);
    EXPECT(passes(PROGRAM), "accept passed, release 1, commit 0");
}

static void run_last_beside_another(void)
{
    begin_hunt(3, 2);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM),
           "start 1 self-starting from snapshot, start 2 self-starting from snapshot");
    world.tally.passes = 1;
    on(ON_SNAPSHOT_IDLE, SNAPSHOT);
    EXPECT(on(ON_RESTORED, SNAPSHOT), "start 0 tentative from program");
    assert_int_equal(world.scheduler.workers[PROGRAM].job, 1);
}

TEST(the_last_attempt_hears_of_its_acceptance_only_after_the_others)
{
    run_last_beside_another();
    EXPECT(on(ON_ACCEPTANCE_ASKED, PROGRAM), "");
    world.tally.passes = 2;
    EXPECT(on(ON_SNAPSHOT_IDLE, SECOND_SNAPSHOT), "answer 0 yes");
}

TEST(the_last_attempt_of_a_whole_program_starts_after_the_others)
{
    world.settings.scope = SCOPE_PROCESS;
    begin_hunt(3, 2);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM),
           "start 1 self-starting from snapshot, start 2 self-starting from snapshot");
    EXPECT(passes(SNAPSHOT), "discard 1");
    EXPECT(on(ON_SNAPSHOT_IDLE, SNAPSHOT), "restore");
    EXPECT(on(ON_RESTORED, SNAPSHOT), "");
    EXPECT(fails(SECOND_SNAPSHOT), "discard 2, explain 2");
    EXPECT(on(ON_SNAPSHOT_IDLE, SECOND_SNAPSHOT), "restore");
    EXPECT(on(ON_RESTORED, SECOND_SNAPSHOT), "start 0 tentative from program");
}

TEST(an_attempt_that_has_not_shown_another_jobs_failure_is_not_accepted)
{
    run_last_beside_another();
    EXPECT(passes(PROGRAM), "");
    world.shows_verdict = false;
    EXPECT(fails(SECOND_SNAPSHOT), "discard 2, explain 2, verdict failed, discard 0, replay 1 from snapshot");
}

TEST(more_jobs_get_more_snapshots)
{
    begin_hunt(100, 2);
    on(ON_PROGRAM_READY, PROGRAM);
    EXPECT(handle((SchedulerEvent){.kind = ON_JOBS_CHANGED, .jobs = 3}), "reserve 3, hold 0");
    on(ON_SNAPSHOT_TAKEN, 3);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM), "start 3 self-starting from snapshot");
}

TEST(no_attempt_in_a_sandbox_is_accepted)
{
    world.terms.is_sandboxed = true;
    begin_hunt(1, 1);
    EXPECT(on(ON_PROGRAM_READY, PROGRAM), "start 1 counted from snapshot");
    EXPECT(passes(SNAPSHOT), "verdict passed, discard 1, replay 0 from program");
}

TEST(kept_setups_start_the_same_attempt_from_a_new_snapshot)
{
    world.terms.awaits_setups = true;
    begin_with_snapshot();
    world.terms.awaits_setups = false;
    EXPECT(on(ON_SETUPS_KEPT, PROGRAM), "release 1, reserve 1, start 0 tentative from program");
    assert_int_equal(world.tickets.next, 1);
}

TEST(without_isolation_the_program_goes_again)
{
    world.terms.isolation = ISOLATION_NONE;
    EXPECT(on(ON_UNIT_BEGUN, PROGRAM), "start 0 tentative from program");
    EXPECT(fails(PROGRAM), "discard 0, explain 0, restore");
    EXPECT(on(ON_RESTORED, PROGRAM), "start 0 tentative from program");
}

TEST(retries_are_counted_across_units)
{
    world.scheduler.retries_left = 1;
    world.terms.isolation = ISOLATION_NONE;
    on(ON_UNIT_BEGUN, PROGRAM);
    fails(PROGRAM);
    on(ON_RESTORED, PROGRAM);
    EXPECT(passes(PROGRAM), "accept flaky, commit 0");
    world.tally = (Tally){0};
    on(ON_UNIT_BEGUN, PROGRAM);
    EXPECT(fails(PROGRAM), "show 0, explain 0, accept failed, commit 0");
}

#define CASE(name) cmocka_unit_test_setup(name, set_up)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(a_pass_is_accepted_and_the_snapshot_released),
        CASE(nothing_is_restored_until_the_discarded_attempt_is_gone),
        CASE(a_last_attempt_that_dies_ends_the_run_with_its_status),
        CASE(after_a_last_timeout_a_copy_shows_the_results),
        CASE(without_a_snapshot_the_program_is_started_again),
        CASE(a_spoiled_snapshot_hands_its_ticket_to_a_new_start),
        CASE(with_no_way_to_a_clean_start_the_failure_stands),
        CASE(a_failed_restore_lets_the_failure_stand),
        CASE(a_failed_restore_does_not_let_a_clean_hunt_end_green),
        CASE(the_program_makes_the_last_attempt_of_a_hunt),
        CASE(a_hunt_ends_when_its_time_is_up),
        CASE(the_last_attempt_hears_of_its_acceptance_only_after_the_others),
        CASE(the_last_attempt_of_a_whole_program_starts_after_the_others),
        CASE(an_attempt_that_has_not_shown_another_jobs_failure_is_not_accepted),
        CASE(more_jobs_get_more_snapshots),
        CASE(no_attempt_in_a_sandbox_is_accepted),
        CASE(kept_setups_start_the_same_attempt_from_a_new_snapshot),
        CASE(without_isolation_the_program_goes_again),
        CASE(retries_are_counted_across_units),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
