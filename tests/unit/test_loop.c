/* Runs the attempt loop between a scripted adapter and a scripted supervisor, in this one process. */
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/runner/adapter.h"
#include "preload/runner/exit_watch.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

static struct {
    Text calls;          /* such as "setup a b teardown" */
    Text published;      /* the same for results, with a ! after a failure */
    const char *failing; /* the call that fails in attempt 1 */
    Assignment assignment;
    bool has_failed;
    bool replays; /* the supervisor answers a failure with a replay, not with a retry */
    uint32_t tail;
    PlanTest tests[2];
    PlanCase owner;
    PlanUnit units[2];
    PlanSuite suite;
} world;

/* The plan needs its address, and the adapter never calls it. */
static void any_fixture(void)
{
}

static Assignment answer_end(void)
{
    if (!world.has_failed)
        return (Assignment){.action = ACTION_GO_ON};
    world.has_failed = false;
    world.assignment.attempt++;
    world.assignment.action = world.replays ? ACTION_REPLAY : ACTION_ATTEMPT;
    world.assignment.runs_nothing = world.replays;
    return world.assignment;
}

static void serve(void)
{
    static char packet[PACKET_SIZE];
    Message message;
    while (channel_take(client_channel(), &world.tail, &message, packet) == TAKEN) {
        Assignment assignment = {.action = ACTION_GO_ON};
        Message answer = {.kind = MESSAGE_GO_ON};
        if (message.kind == MESSAGE_UNIT_BEGIN) {
            world.assignment.attempt = 1;
            world.assignment.awaits_setups = message.unit.traits.has_setups_to_keep;
            assignment = world.assignment;
        } else if (message.kind == MESSAGE_SETUPS_KEPT) {
            world.assignment.awaits_setups = false;
            assignment = world.assignment;
        } else if (message.kind == MESSAGE_ATTEMPT_ENDED) {
            assignment = answer_end();
        } else if (message.kind == MESSAGE_RESOLVE) {
            const Result recorded = message.step.test == world.tests[0].key ? RESULT_FAILURE : RESULT_PASSED;
            answer = (Message){MESSAGE_OUTCOME, .outcome = {.result = recorded}};
        } else if (message.kind == MESSAGE_TEST_ENDED || message.kind == MESSAGE_FIXTURE_FAILED) {
            world.has_failed |= result_is_bad(message.step.outcome.result);
        }
        if (message.awaits_answer)
            channel_answer(client_channel(), world.tail, &assignment, &answer);
    }
}

static void add_word(Text *words, const char *word, const char *ending)
{
    text_printf(words, "%s%s%s", words->length > 0 ? " " : "", word, ending);
}

static TestOutcome call(const char *name)
{
    add_word(&world.calls, name, "");
    const bool fails = world.assignment.attempt == 1 && strcmp(name, world.failing) == 0;
    return (TestOutcome){.result = fails ? RESULT_FAILURE : RESULT_PASSED};
}

static TestOutcome run_one_test(const LoopStep *step, Code *fixture)
{
    (void)fixture;
    return call(step->test->name);
}

static TestOutcome run_fixture(const LoopStep *step)
{
    return call(step->action == LOOP_SETUP ? "setup" : "teardown");
}

static void publish(const PlanTest *test, const TestOutcome *shown, bool is_replaced)
{
    (void)is_replaced;
    add_word(&world.published, test->name, result_is_bad(shown->result) ? "!" : "");
}

static void withdraw(const PlanUnit *unit)
{
    if (unit->test == NULL)
        text_truncate(&world.published, 0);
}

static int set_up(void **state)
{
    (void)state;
    static const Code fixtures[] = {any_fixture, any_fixture};
    memset(&world, 0, sizeof world);
    if (session.shared == NULL)
        session.shared = shared_map(-1);
    session.serve_within = serve;
    session.run.name = session.run.path = session.executable = "program";
    channel_reset(&session.shared->channels[0]);
    client_open(0);
    world.failing = "";
    world.assignment = (Assignment){.action = ACTION_ATTEMPT, .kind = ATTEMPT_TENTATIVE, .shard = 1};
    world.tests[0] = (PlanTest){.name = "a", .id = "s/a", .key = 1};
    world.tests[1] = (PlanTest){.name = "b", .id = "s/b", .key = 2};
    world.owner = (PlanCase){.id = "s",
                             .fixtures = {&fixtures[0], 1, &fixtures[1], 1},
                             .tests = world.tests,
                             .test_count = 2,
                             .unit = world.units};
    world.units[0] = (PlanUnit){.name = "s",
                                .key = 3,
                                .scope = SCOPE_SUITE,
                                .cases = &world.owner,
                                .case_count = 1,
                                .in_place = true};
    world.suite = (PlanSuite){.name = "s", .cases = &world.owner, .case_count = 1};
    return 0;
}

static void expect(const char *calls, const char *published)
{
    static const LoopAdapter adapter = {.run_test = run_one_test,
                                        .publish = publish,
                                        .run_fixture = run_fixture,
                                        .discard_attempt = withdraw};
    loop_begin(&world.suite, &adapter);
    while (loop_step()->action != LOOP_DONE)
        loop_run_step();
    exit_watch_end();
    assert_string_equal(text_string(&world.calls), calls);
    assert_string_equal(text_string(&world.published), published);
}

static void a_clean_unit_runs_once(void **state)
{
    (void)state;
    expect("setup a b teardown", "a b");
}

static void a_retry_runs_every_fixture_and_test_again(void **state)
{
    (void)state;
    world.failing = "a";
    expect("setup a b teardown setup a b teardown", "a b");
}

static void serial_mode_skips_what_follows_a_failure(void **state)
{
    (void)state;
    world.failing = "a";
    world.assignment.serial = true;
    expect("setup a teardown setup a b teardown", "a b");
}

static void a_failed_setup_ends_its_attempt(void **state)
{
    (void)state;
    world.failing = "setup";
    expect("setup setup a b teardown", "a b");
}

static void a_kept_setup_and_its_teardown_run_once(void **state)
{
    (void)state;
    world.failing = "b";
    world.units[0].kept_setups = 1;
    expect("setup a b a b teardown", "a b");
}

static void at_test_scope_only_the_failed_test_runs_again(void **state)
{
    (void)state;
    world.failing = "a";
    world.owner.unit = NULL;
    for (size_t i = 0; i < 2; i++) {
        world.units[i] = world.units[0];
        world.units[i].scope = SCOPE_TEST;
        world.units[i].test = &world.tests[i];
        world.tests[i].unit = &world.units[i];
    }
    expect("setup a a b teardown", "a b");
}

static void a_replay_calls_nothing_and_shows_the_recorded_results(void **state)
{
    (void)state;
    world.failing = "a";
    world.replays = true;
    expect("setup a b teardown", "a! b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_clean_unit_runs_once, set_up),
        cmocka_unit_test_setup(a_retry_runs_every_fixture_and_test_again, set_up),
        cmocka_unit_test_setup(serial_mode_skips_what_follows_a_failure, set_up),
        cmocka_unit_test_setup(a_failed_setup_ends_its_attempt, set_up),
        cmocka_unit_test_setup(a_kept_setup_and_its_teardown_run_once, set_up),
        cmocka_unit_test_setup(at_test_scope_only_the_failed_test_runs_again, set_up),
        cmocka_unit_test_setup(a_replay_calls_nothing_and_shows_the_recorded_results, set_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
