#include "preload/runner/attempt.h"

#include "preload/base/keep_errno.h"
#include "preload/chaos/chaos.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/in_place/in_place.h"
#include "preload/rollback/snapshot/redirect.h"
#include "preload/rollback/snapshot/snapshot.h"
#include "preload/runner/adapter.h"
#include "preload/runner/debugger.h"
#include "preload/runner/exit_watch.h"
#include "preload/runner/leaks.h"
#include "preload/runner/sanitizer.h"
#include "preload/runner/step.h"
#include "preload/runner/variables.h"
#include "preload/sandbox/sandbox.h"
#include "preload/unhooked/whole_test.h"

#include <errno.h>
#include <stdio_ext.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct Attempt {
    Assignment assignment; /* ACTION_GO_ON between units */
    bool has_failed;
    uint64_t random;
} Attempt;

static Attempt attempt;

static struct {
    Key key;
    bool in_place;
    bool is_process;
    UnitTraits traits;
    int first_errno;
    VerdictMessage verdict;
} unit;

static bool program_is_fast_forwarding;
static bool reports_are_muted;
static bool is_suspended; /* at process scope, that lasts through the later suites */

static bool starts_next_by(const Assignment *assignment, CleanStart start)
{
    return assignment->kind == ATTEMPT_SELF_STARTING && assignment->start == start;
}

static void enter_sandbox(void)
{
    static bool is_inside;
    Text error = {0};
    if (!is_inside && !sandbox_enter(&error))
        client_ask((Message){.kind = MESSAGE_REFUSE, .text = text_string(&error)}, NULL);
    is_inside = true;
}

static void begin_chaos(const Assignment *assignment)
{
    static Text varied;
    chaos_begin(assignment->chaos, attempt_seed(assignment->seed, assignment->attempt));
    text_truncate(&varied, 0);
    chaos_describe(&varied);
    client_post((Message){.kind = MESSAGE_VARIED, .text = text_string(&varied)});
}

static void begin_attempt(Assignment assignment)
{
    attempt = (Attempt){.assignment = assignment,
                        .random = key_mix(unit.key, attempt_seed(assignment.seed, assignment.attempt))};
    /* A process that runs none of the program's code loses no memory. */
    leaks_set_due(assignment.action == ACTION_ATTEMPT && attempt_may_be_discarded() && !unit.is_process &&
                  !unit.in_place && !unit.traits.stays_clean);
    const bool is_owner = step_set_phase(unit.is_process ? PHASE_OUTSIDE : PHASE_FRAMEWORK);
    if (assignment.action == ACTION_GO_ON)
        return;
    client_channel()->progress.failures = 0;
    debugger_allow();
    clock_sleep(assignment.delay);
    variables_set_attempt(assignment.attempt);
    if (assignment.action == ACTION_FAST_FORWARD || assignment.inside_process_unit)
        return;
    is_suspended = false;
    client_channel()->progress.is_muted = false;
    reports_are_muted = assignment.mutes_reports;
    variables_set_job(assignment.job);
    variables_set_channel();
    if (is_owner)
        client_post_as_owner(
            (Message){.kind = MESSAGE_ATTEMPT_STARTED, .attempt = {assignment.attempt, client_owner()}});
    if (sanitizer_obstacle() != NULL)
        client_post((Message){.kind = MESSAGE_FINDING, .finding.summary = sanitizer_obstacle()});
    if (assignment.rolls_back_files && (assignment.attempt > assignment.shard || assignment.is_resumed))
        files_follow_undo();
    /* Kept setups serve all attempts, so they run outside. */
    if (assignment.is_sandboxed && !assignment.awaits_setups)
        enter_sandbox();
    if (assignment.chaos != 0 && assignment.action == ACTION_ATTEMPT)
        begin_chaos(&assignment);
}

static void ask_and_follow(Message message)
{
    const int saved_errno = errno;
    step_set_phase(PHASE_FRAMEWORK);
    flush_streams();
    message.unit.traits.has_machine_output = unit.traits.machine_output;
    message.unit.traits.forks_tests = unit.traits.stays_clean;
    message.unit.traits.has_threads = process_has_threads();
    for (int i = 0; i < STREAM_COUNT; i++)
        client_channel()->streams[i] = file_identity(STDOUT_FILENO + i);
    Assignment assignment = client_ask(message, NULL);
    if (assignment.action != ACTION_FAST_FORWARD && assignment.action != ACTION_GO_ON) {
        if (program_is_fast_forwarding || message.kind == MESSAGE_SETUPS_KEPT) {
            redirect_end();
            program_is_fast_forwarding = false;
        }
        if (assignment.rolls_back_files && !assignment.inside_process_unit)
            files_enter_unit();
        redirect_save(assignment.may_capture);
        if (assignment.snapshots > 0 || assignment.action == ACTION_WAIT)
            assignment = snapshots_take(assignment, message.kind == MESSAGE_SETUPS_KEPT ||
                                                        message.unit.traits.has_setups_to_keep);
        else if (assignment.may_capture != 0)
            redirect_apply(assignment.sinks);
    }
    if (starts_next_by(&assignment, CLEAN_START_SHARED_COPY)) {
        snapshot_copy_adopt_orphans(true);

    } else if (starts_next_by(&assignment, CLEAN_START_IN_PLACE) && snapshot_is_parent()) {
        /* These may allocate, which no restore would undo between the save and the watch. */
        variables_set_channel();
        variables_set_attempt(assignment.attempt);
        variables_set_job(assignment.job);
        in_place_save(&assignment);
    }
    begin_attempt(assignment);
    unit.first_errno = errno = saved_errno;
    in_place_watch();
}

static void announce_fixtures(const PlanFixtures *fixtures, size_t kept_setups)
{
    for (size_t i = kept_setups; i < fixtures->setup_count; i++)
        client_post_as_owner(
            (Message){.kind = MESSAGE_MEMBER_FIXTURE, .code = code_key(fixtures->setups[i])});
    for (size_t i = 0; i + plan_kept_teardowns(fixtures, kept_setups) < fixtures->teardown_count; i++)
        client_post_as_owner(
            (Message){.kind = MESSAGE_MEMBER_FIXTURE, .code = code_key(fixtures->teardowns[i])});
}

static void announce_test(const PlanTest *test, size_t kept_setups)
{
    client_post_as_owner(
        (Message){.kind = MESSAGE_MEMBER_TEST,
                  .test = {.key = test->key, .code = code_key(test->function), .id = test->id}});
    announce_fixtures(&test->fixtures, kept_setups);
}

static void announce_members(const PlanUnit *plan)
{
    if (plan->test != NULL)
        announce_test(plan->test, plan->kept_setups);
    for (size_t i = 0; plan->test == NULL && i < plan->case_count; i++) {
        announce_fixtures(&plan->cases[i].fixtures, plan->kept_setups);
        for (size_t j = 0; j < plan->cases[i].test_count; j++)
            announce_test(&plan->cases[i].tests[j], 0);
    }
}

void attempt_settle_finding(const char *place)
{
    sanitizer_poll();
    Finding *finding = &client_channel()->finding;
    if (finding->kind == FINDING_NONE || !client_is_ours())
        return;
    char summary[FINDING_SUMMARY_SIZE];
    const FindingKind kind = finding_take(finding, summary);
    if (kind < FINDING_OWN)
        return;
    Text text = {0};
    text_printf(&text, "a bug was reported in %s (%s)", place, summary);
    client_post(
        (Message){.kind = MESSAGE_FINDING, .finding = {kind == FINDING_FAILS_RUN, text_string(&text)}});
    text_release(&text);
}

bool attempt_has_failed(void)
{
    return attempt.has_failed;
}

static bool has_muted_tests(const PlanUnit *plan)
{
    bool has_one = plan->test != NULL && plan->test->why_muted != NULL;
    for (size_t i = 0; plan->test == NULL && i < plan->case_count; i++) {
        for (size_t j = 0; j < plan->cases[i].test_count; j++)
            has_one |= plan->cases[i].tests[j].why_muted != NULL;
    }
    return has_one;
}

void unit_begin(const PlanUnit *plan, UnitTraits traits)
{
    attempt_settle_finding("the code before this unit");
    if (client_is_ours())
        announce_members(plan);
    unit.key = plan->key;
    unit.in_place = plan->in_place;
    unit.is_process = false;
    unit.traits = traits;
    /* Again for each unit, to come before the handlers that earlier tests registered. */
    exit_watch_begin();
    ask_and_follow((Message){.kind = MESSAGE_UNIT_BEGIN,
                             .unit = {.key = plan->key,
                                      .lead = plan->lead != NULL ? plan->lead->key : 0,
                                      .scope = plan->scope,
                                      .traits.has_setups_to_keep = plan->kept_setups > 0,
                                      .traits.has_muted_tests = has_muted_tests(plan),
                                      .name = plan->name}});
}

void attempt_begin_process_unit(const char *name, bool machine_output)
{
    unit.key = key_mix(key_of(name), SCOPE_PROCESS);
    unit.is_process = true;
    unit.traits = (UnitTraits){.machine_output = machine_output};
    variables_set_inside_test(true);
    ask_and_follow((Message){.kind = MESSAGE_UNIT_BEGIN,
                             .unit = {.key = unit.key,
                                      .scope = SCOPE_PROCESS,
                                      .traits.has_muted_tests = config_may_mute(session.run.config),
                                      .name = name}});
    whole_test_obey_mute(unit.key);
    attempt.assignment.action = ACTION_GO_ON;
}

static bool is_in_framework(void)
{
    return client_channel()->progress.phase == PHASE_FRAMEWORK;
}

void attempt_begin_program(unsigned chaos, uint64_t seed)
{
    chaos_start_program(chaos, seed, is_in_framework);
}

void attempt_begin_fast_forward(void)
{
    const Assignment assignment = client_ask((Message){.kind = MESSAGE_READY}, NULL);
    program_is_fast_forwarding = true;
    reports_are_muted = assignment.mutes_reports;
    clock_sleep(assignment.delay);
    variables_set_job(assignment.job);
    redirect_save(BOTH_STREAMS);
    redirect_apply(assignment.sinks);
    if (assignment.is_sandboxed)
        enter_sandbox();
    attempt_begin_program(assignment.chaos, attempt_seed(assignment.seed, assignment.attempt));
}

bool unit_keep_setups(void)
{
    if (!attempt.assignment.awaits_setups)
        return false;
    if (process_has_threads() && !unit.in_place) {
        runner_warn("REPEAT_SKIP_FIXTURES: threads are alive after the setup, and a snapshot cannot hold "
                    "them; it runs again in each attempt (REPEAT_ISOLATION=none can keep it)");
        if (attempt.assignment.is_sandboxed)
            enter_sandbox();
        return false;
    }
    chaos_end();
    ask_and_follow((Message){MESSAGE_SETUPS_KEPT, .unit = {.key = unit.key}});
    return true;
}

bool attempt_will_be_accepted(void)
{
    KEEP_ERRNO;
    const Assignment *assignment = &attempt.assignment;
    if (is_suspended)
        return false;
    if (assignment->action != ACTION_ATTEMPT || assignment->inside_process_unit ||
        assignment->kind == ATTEMPT_FINAL)
        return !reports_are_muted;
    if (assignment->is_sandboxed ||
        (assignment->kind >= ATTEMPT_COUNTED && !attempt.has_failed && !assignment->is_resumed))
        return false;
    step_set_phase(PHASE_FRAMEWORK);
    return client_ask_whether((Message){.kind = MESSAGE_ASK_ACCEPTANCE});
}

/* A clean attempt of a hunt is only counted, and the next one starts without a word from the supervisor. */
static bool start_next_unasked(void)
{
    Assignment next = attempt.assignment;
    if (next.kind != ATTEMPT_SELF_STARTING || attempt.has_failed)
        return false;
    const bool can_restore = in_place_can_restore();
    if (!redirect_empty_sinks())
        return false;
    if (can_restore && assignment_take_ticket(&next)) {
        client_post_as_owner((Message){MESSAGE_ATTEMPT_ENDED, .unit_key = 0});
        in_place_restore(&next);
    }
    const bool is_isolated = next.start != CLEAN_START_NONE;
    const bool makes_next = is_isolated
                                ? next.start == CLEAN_START_SHARED_COPY && snapshot_copy_take_next(&next)
                                : assignment_take_ticket(&next);
    if (!is_isolated && !makes_next)
        return false;
    client_post_as_owner((Message){MESSAGE_ATTEMPT_ENDED, .unit_key = 0});
    if (!makes_next) {
        client_channel()->left_clean = true;
        _exit(0);
    }
    begin_attempt(next);
    return true;
}

/* The snapshot ends when its copy is accepted, which is not the death of a parent that a test asked about. */
static Assignment ask_for_verdict(void)
{
    int death_signal = 0;
    in_place_abandon();
    if (snapshot_is_parent() && prctl(PR_GET_PDEATHSIG, &death_signal, 0, 0, 0) == 0 && death_signal != 0)
        prctl(PR_SET_PDEATHSIG, 0, 0, 0, 0);
    Message answer;
    const Assignment assignment = client_ask((Message){MESSAGE_ATTEMPT_ENDED, .unit_key = unit.key}, &answer);
    unit.verdict = answer.kind == MESSAGE_VERDICT ? answer.verdict : (VerdictMessage){0};
    if (death_signal != 0)
        prctl(PR_SET_PDEATHSIG, death_signal, 0, 0, 0);
    return assignment;
}

static bool end_attempt(void)
{
    const bool inside_process_unit = attempt.assignment.inside_process_unit;
    if (attempt.assignment.chaos != 0 && !inside_process_unit)
        chaos_end();
    const bool is_owner = step_set_phase(PHASE_FRAMEWORK);
    flush_streams();
    if (is_owner && start_next_unasked())
        return true;
    const Assignment assignment = ask_for_verdict();
    if (assignment.action != ACTION_GO_ON) {
        redirect_apply(assignment.sinks);
        begin_attempt(assignment);
        return true;
    }
    if (starts_next_by(&attempt.assignment, CLEAN_START_SHARED_COPY))
        snapshot_copy_adopt_orphans(false);
    attempt = (Attempt){0};
    leaks_set_due(false);
    if (!inside_process_unit && !program_is_fast_forwarding) {
        redirect_end();
        variables_set_job(0);
    }
    if (!inside_process_unit) {
        snapshot_forget();
        variables_set_attempt(1);
    }
    return false;
}

bool unit_end_attempt(void)
{
    const int saved_errno = errno;
    const bool has_begun_next = end_attempt();
    errno = has_begun_next ? unit.first_errno : saved_errno;
    return has_begun_next;
}

UnitVerdict unit_verdict(const PlanUnit *plan)
{
    UnitVerdict verdict = {.is_red = unit.verdict.is_red,
                           .outside_failures = unit.verdict.outside_failures,
                           .cause = unit.verdict.cause,
                           .blamed = plan->cases};
    for (size_t i = verdict.is_red || verdict.outside_failures > 0 ? plan->case_count : 0; i-- > 0;) {
        if (key_of(plan->cases[i].id) == unit.verdict.owner)
            verdict.blamed = &plan->cases[i];
    }
    return verdict;
}

bool attempt_is_replay(void)
{
    return attempt.assignment.runs_nothing;
}

bool attempt_is_fast_forward(void)
{
    return attempt.assignment.action == ACTION_FAST_FORWARD;
}

bool attempt_had_outside_failure(void)
{
    return attempt.assignment.had_outside_failure;
}

bool attempt_may_be_discarded(void)
{
    return attempt.assignment.kind != ATTEMPT_FINAL && !attempt.assignment.inside_process_unit;
}

bool attempt_rolls_back_files(void)
{
    return attempt.assignment.rolls_back_files;
}

bool attempt_mutes_reports(void)
{
    return reports_are_muted;
}

void attempt_suspend(void)
{
    is_suspended = true;
}

bool attempt_is_suspended(void)
{
    return is_suspended;
}

bool attempt_skips_the_rest(void)
{
    return is_suspended || (attempt.assignment.serial && attempt.has_failed);
}

bool attempt_shuffles(void)
{
    return attempt.assignment.shuffle;
}

uint64_t attempt_random_for(Key subject)
{
    return key_mix(attempt.random, subject);
}

bool attempt_is_recorded(void)
{
    return attempt.assignment.action == ACTION_ATTEMPT || attempt.assignment.action == ACTION_GO_ON;
}

bool attempt_resolves_results(void)
{
    return attempt.assignment.resolves_results;
}

bool attempt_syncs_tests(void)
{
    return attempt.assignment.syncs_tests;
}

void attempt_measure_output(int32_t *printed)
{
    const Sink *sinks = attempt.assignment.sinks;
    const bool is_wanted = session.wants_output && !attempt.assignment.syncs_tests;
    if (is_wanted && sinks[0].captured && __fpending(stdout) > 0)
        fflush(stdout);
    for (int i = 0; i < STREAM_COUNT; i++) {
        const bool is_merged = i > 0 && file_identity_equal(sinks[i].identity, sinks[0].identity);
        struct stat status;
        const bool is_in_sink =
            is_wanted && !is_merged && sinks[i].captured && fstat(STDOUT_FILENO + i, &status) == 0 &&
            file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, sinks[i].identity);
        printed[i] = is_in_sink && status.st_size <= INT32_MAX ? (int32_t)status.st_size : -1;
    }
}

void attempt_note_failure(void)
{
    attempt.has_failed = true;
}
