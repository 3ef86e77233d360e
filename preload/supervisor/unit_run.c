#include "preload/supervisor/unit_run.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/input.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/verdict.h"

/* Hunts longer than this keep their passing attempts quiet. */
enum { SHOWN_ON_A_TERMINAL = 10, SHOWN_IN_A_LOG = 1000 };

const char *unit_run_why_pass_is_void(const AttemptRecord *record)
{
    const bool makes_up_for_failure =
        record->unit->settings.criteria == CRITERIA_SOME && record->unit->tally.failures > 0;
    return makes_up_for_failure && record->failures == 0 ? files_why_retry_is_unclean() : NULL;
}

void unit_run_check_retry(Supervisor *supervisor, AttemptRecord *record)
{
    const char *why_void = record->is_open && record->unit->settings.scope != SCOPE_PROCESS
                               ? unit_run_why_pass_is_void(record)
                               : NULL;
    if (why_void != NULL)
        record_fixture_failed(record, "", 0, (TestOutcome){.result = RESULT_ERROR, .message = why_void},
                              true);
    if (record->failures == 0 || record->why_final != NULL)
        return;
    const char *why = session.why_one_attempt;
    if (why == NULL && driver_limit_is_near(&session.driver) && !scheduler_is_hunting(supervisor->scheduler))
        why = "the driver's time limit is near";
    if (why == NULL)
        why = why_no_further_attempt(supervisor, record->unit);
    record->why_final = arena_string(&session.arena, why);
}

static AttemptOutcome outcome_of(void *context, uint32_t worker)
{
    Supervisor *supervisor = context;
    driver_check_failures(supervisor, &supervisor->workers[worker], 0);
    unit_run_check_retry(supervisor, &supervisor->workers[worker].record);
    return record_outcome(&supervisor->workers[worker].record);
}

static bool shows_verdict(void *context, uint32_t worker)
{
    const Supervisor *supervisor = context;
    return record_shows_verdict(&supervisor->workers[worker].record);
}

static void make_plan(Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    const bool lacked_snapshot = supervisor->run.plan.lacks_snapshot;
    const AttemptPlan plan = supervisor->run.plan = plan_attempts(&supervisor->run.situation);
    if (plan.chaos_warning != NULL)
        notes_warn_once(&supervisor->notes, plan.chaos_warning);
    if (plan.setup_warning != NULL)
        notes_warn_once(&supervisor->notes, plan.setup_warning);
    if (plan.lacks_snapshot && !lacked_snapshot && restart_is_possible(supervisor) && unit->settings.verbose)
        console_say(TONE_PLAIN, "%s: later attempts start the program again, because %s", unit->name,
                    plan.reason);
}

static void say_plan(Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    supervisor->run.has_said_plan = true;
    if (!unit->settings.verbose)
        return;
    Text line = {0};
    text_printf(&line, "%s: %s, because %s", unit->name, clean_start_words(supervisor->run.plan.start),
                supervisor->run.plan.reason);
    notes_say_once(&supervisor->notes, text_string(&line));
    text_release(&line);
}

void unit_run_lose_snapshot(Supervisor *supervisor, const char *obstacle)
{
    supervisor->run.situation.snapshot_obstacle = arena_string(&session.arena, obstacle);
    make_plan(supervisor);
}

void unit_run_note_in_place(Supervisor *supervisor, const char *obstacle)
{
    /* Each new copy says that it works, and one that does not has the last word. */
    if (supervisor->run.unit == NULL || (obstacle == NULL && supervisor->run.has_said_plan))
        return;
    supervisor->run.situation.in_place_obstacle = arena_string(&session.arena, obstacle);
    make_plan(supervisor);
    say_plan(supervisor);
}

static bool has_timeout(const UnitRecord *unit)
{
    bool is_limited = unit->settings.timeout > 0;
    for (size_t i = 0; i < unit->tests.count; i++)
        is_limited |= unit->tests.items[i]->has_timeout;
    return is_limited;
}

/* Starts the unit's DURATION, which a kept setup does not use up. */
static UnitTerms begin_attempts(Supervisor *supervisor, UnitRecord *unit, const Worker *program,
                                ProgramTraits traits)
{
    const Settings *settings = &unit->settings;
    outside_state_save(supervisor, program);
    supervisor->run.situation = (Situation){.settings = settings,
                                            .traits = traits,
                                            .has_supervisor = session.supervisor != 0,
                                            .can_restart = restart_is_possible(supervisor),
                                            .may_read_input = input_may_be_read(),
                                            .has_first_environment = program->started_for == settings->shard};
    supervisor->run.plan = (AttemptPlan){0};
    make_plan(supervisor);
    const AttemptPlan *plan = &supervisor->run.plan;
    unit->started = clock_now();
    const Nanoseconds deadline = settings->duration > 0 ? unit->started + settings->duration : 0;
    session.shared->tickets.deadline = deadline;
    return (UnitTerms){.settings = settings,
                       .tally = &unit->tally,
                       .tickets = &session.shared->tickets,
                       .isolation = clean_start_isolation(plan->start),
                       .deadline = deadline,
                       .first_self_start = plan->first_self_start,
                       .jobs = settings->jobs_are_auto ? auto_jobs_at_first((uint32_t)settings->jobs)
                                                       : (uint32_t)settings->jobs,
                       .has_timeout = has_timeout(unit),
                       .has_muted_tests = supervisor->run.has_muted_tests,
                       .limits_retries = session.supervisor != 0,
                       .restarts_at_once = plan->restarts_at_once,
                       .is_sandboxed = settings->sandbox,
                       .awaits_setups = traits.has_setups_to_keep,
                       .may_run_only_once = unit->terms.attempts == 0,
                       .can_restart = restart_is_possible(supervisor),
                       .context = supervisor,
                       .outcome_of = outcome_of,
                       .shows_verdict = shows_verdict};
}

UnitTerms unit_run_open(Supervisor *supervisor, UnitRecord *unit, const Worker *program, ProgramTraits traits)
{
    const Settings *settings = &unit->settings;
    const bool is_supervised = session.supervisor != 0;
    const bool is_hunt = settings->criteria == CRITERIA_EVERY;
    if (session.why_one_attempt != NULL && is_hunt && settings->attempts > 1)
        notes_warn_once(&supervisor->notes, session.why_one_attempt);
    if (session.why_one_attempt != NULL || session.driver.expects_failure || session.whole_run != 0)
        unit_limit_to_one_attempt(unit);
    supervisor->run = (UnitRun){.unit = unit,
                                .has_machine_output = traits.has_machine_output,
                                .has_muted_tests = traits.has_muted_tests};
    const UnitTerms terms = begin_attempts(supervisor, unit, program, traits);
    unit->has_whole_attempts = settings->scope == SCOPE_PROCESS && terms.isolation == ISOLATION_EXEC;
    if (terms.has_timeout && !is_supervised)
        notes_warn_once(
            &supervisor->notes,
            session.why_one_attempt != NULL
                ? "a timeout needs a supervisor, and these tests have none"
                : "a timeout needs a supervisor, and REPEAT_ISOLATION=none for the program leaves "
                  "it without one");

    const uint64_t shown = console_is_terminal() ? SHOWN_ON_A_TERMINAL : SHOWN_IN_A_LOG;

    supervisor->run.holds_output = supervisor->run.has_machine_output || driver_judges_output();
    auto_jobs_init(&supervisor->run.auto_jobs, terms.jobs);
    supervisor->run.is_quiet = is_hunt && is_supervised &&
                               (settings->jobs > 1 || settings->jobs_are_auto || settings->duration > 0 ||
                                settings->attempts > shown);
    supervisor->run.may_capture = supervisor->run.is_quiet || supervisor->script_reads_output ||
                                  (session.wants_output && is_supervised) ||
                                  (supervisor->run.holds_output &&
                                   (settings->attempts > 1 || terms.has_timeout || terms.has_muted_tests));
    if (supervisor->run.may_capture || settings->scope == SCOPE_PROCESS || terms.isolation == ISOLATION_EXEC)
        destinations_open(&supervisor->destinations, program->channel->streams);
    if (is_hunt && (settings->jobs > 1 || settings->jobs_are_auto) && is_supervised && !settings->sandbox)
        notes_say_once(&supervisor->notes,
                       "attempts run in parallel, each job with its own TMPDIR; tests that share a port or a "
                       "file outside it will collide");
    return terms;
}

StreamSet unit_run_capturable(const Supervisor *supervisor)
{
    return supervisor->run.may_capture ? destinations_capturable(&supervisor->destinations) : 0;
}

UnitTerms unit_run_keep_setups(Supervisor *supervisor, const Worker *program, ProgramTraits traits)
{
    return begin_attempts(supervisor, supervisor->run.unit, program, traits);
}

void unit_run_note_assignment(Supervisor *supervisor, Worker *worker)
{
    const UnitRecord *unit = supervisor->run.unit;
    const Nanoseconds now = clock_now();
    const bool is_retry = unit->tally.failures > 0 && !scheduler_is_hunting(supervisor->scheduler);
    worker->retry_extension = worker->retry_cpu_time = 0;
    worker->retry_started = is_retry ? now + worker->assignment.delay : 0;
    if (is_retry && supervisor->run.first_failure_time == 0)
        supervisor->run.first_failure_time = now;
}

void unit_run_close(Supervisor *supervisor)
{
    const UnitRecord *unit = supervisor->run.unit;
    if (!supervisor->run.has_said_plan && unit->settings.criteria == CRITERIA_EVERY &&
        tally_attempts(&unit->tally) > 1)
        unit_run_note_in_place(supervisor, "none before the last was clean");
    session.shared->tickets.limit = 0;
    console_clear_live();
    destinations_close(&supervisor->destinations);
    outside_state_commit();
    supervisor->run = (UnitRun){0};
}
