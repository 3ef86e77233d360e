#include "preload/supervisor/unit_run.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/rollback/input.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/verdict.h"

/* Hunts longer than this keep their passing attempts quiet. */
enum { SHOWN_ON_A_TERMINAL = 10, SHOWN_IN_A_LOG = 1000 };

UnitRun unit_run;

void unit_run_check_retry(AttemptRecord *record)
{
    if (record->failures == 0 || record->why_final != NULL)
        return;
    const char *why = session.why_one_attempt;
    if (why == NULL && driver_limit_is_near(&session.driver) && !scheduler_is_hunting(scheduler))
        why = "the driver's time limit is near";
    if (why == NULL)
        why = why_no_further_attempt(record->unit);
    record->why_final = arena_string(&session.arena, why);
}

static AttemptOutcome outcome_of(uint32_t worker)
{
    driver_check_failures(&workers[worker], 0);
    unit_run_check_retry(&workers[worker].record);
    return record_outcome(&workers[worker].record);
}

static bool shows_verdict(uint32_t worker)
{
    return record_shows_verdict(&workers[worker].record);
}

static void make_plan(void)
{
    const UnitRecord *unit = unit_run.unit;
    const bool lacked_snapshot = unit_run.plan.lacks_snapshot;
    const AttemptPlan plan = unit_run.plan = plan_attempts(&unit_run.situation);
    if (plan.chaos_warning != NULL)
        run_warn_once(plan.chaos_warning);
    if (plan.setup_warning != NULL)
        run_warn_once(plan.setup_warning);
    if (!plan.lacks_snapshot)
        return;
    restart_is_needed(plan.reason);
    if (!lacked_snapshot && restart_is_possible() && unit->settings.verbose)
        console_say(TONE_PLAIN, "%s: later attempts start the program again, because %s", unit->name,
                    plan.reason);
}

static void say_plan(void)
{
    const UnitRecord *unit = unit_run.unit;
    unit_run.has_said_plan = true;
    if (!unit->settings.verbose)
        return;
    Text line = {0};
    text_printf(&line, "%s: %s, because %s", unit->name, clean_start_words(unit_run.plan.start),
                unit_run.plan.reason);
    run_say_once(text_string(&line));
    text_release(&line);
}

void unit_run_lose_snapshot(const char *obstacle)
{
    unit_run.situation.snapshot_obstacle = arena_string(&session.arena, obstacle);
    make_plan();
}

void unit_run_note_in_place(const char *obstacle)
{
    /* Each new copy says that it works, and one that does not has the last word. */
    if (unit_run.unit == NULL || (obstacle == NULL && unit_run.has_said_plan))
        return;
    unit_run.situation.in_place_obstacle = arena_string(&session.arena, obstacle);
    make_plan();
    say_plan();
}

static bool has_timeout(const UnitRecord *unit)
{
    bool is_limited = unit->settings.timeout > 0;
    for (size_t i = 0; i < unit->test_count; i++)
        is_limited |= unit->tests[i]->has_timeout;
    return is_limited;
}

/* Starts the unit's DURATION, which a kept setup does not use up. */
static UnitTerms begin_attempts(UnitRecord *unit, const Worker *program, ProgramTraits traits)
{
    const Settings *settings = &unit->settings;
    outside_state_save(unit, program);
    unit_run.situation = (Situation){.settings = settings,
                                     .traits = traits,
                                     .has_supervisor = session.supervisor != 0,
                                     .can_restart = restart_is_possible(),
                                     .may_read_input = input_may_be_read(),
                                     .has_first_environment = program->started_for == settings->shard};
    unit_run.plan = (AttemptPlan){0};
    make_plan();
    const AttemptPlan *plan = &unit_run.plan;
    unit->started = clock_now();
    const Nanoseconds deadline = settings->duration > 0 ? unit->started + settings->duration : 0;
    session.shared->tickets.deadline = deadline;
    return (UnitTerms){.settings = settings,
                       .tally = &unit->tally,
                       .tickets = &session.shared->tickets,
                       .isolation = clean_start_isolation(plan->start),
                       .deadline = deadline,
                       .first_self_start = plan->first_self_start,
                       .jobs = (uint32_t)settings->jobs,
                       .has_timeout = has_timeout(unit),
                       .limits_retries = session.supervisor != 0,
                       .restarts_at_once = plan->restarts_at_once,
                       .is_sandboxed = settings->sandbox,
                       .awaits_setups = traits.has_setups_to_keep,
                       .may_run_only_once = unit->terms.attempts == 0,
                       .can_restart = restart_is_possible(),
                       .outcome_of = outcome_of,
                       .shows_verdict = shows_verdict};
}

UnitTerms unit_run_open(UnitRecord *unit, const Worker *program, ProgramTraits traits)
{
    const Settings *settings = &unit->settings;
    const bool is_supervised = session.supervisor != 0;
    const bool is_hunt = settings->criteria == CRITERIA_EVERY;
    if (session.why_one_attempt != NULL && is_hunt && settings->attempts > 1)
        run_warn_once(session.why_one_attempt);
    if (session.why_one_attempt != NULL || session.driver.expects_failure || session.whole_run != 0)
        unit_limit_to_one_attempt(unit);
    unit_run = (UnitRun){.unit = unit, .has_machine_output = traits.has_machine_output};
    const UnitTerms terms = begin_attempts(unit, program, traits);
    unit->has_whole_attempts = settings->scope == SCOPE_PROCESS && terms.isolation == ISOLATION_EXEC;
    if (terms.has_timeout && !is_supervised)
        run_warn_once(session.why_one_attempt != NULL
                          ? "a timeout needs a supervisor, and these tests have none"
                          : "a timeout needs a supervisor, and REPEAT_ISOLATION=none for the program leaves "
                            "it without one");

    const uint64_t shown = console_is_terminal() ? SHOWN_ON_A_TERMINAL : SHOWN_IN_A_LOG;

    unit_run.holds_output = unit_run.has_machine_output || driver_judges_output();
    auto_jobs_init(&unit_run.auto_jobs, terms.jobs);
    unit_run.is_quiet = is_hunt && is_supervised &&
                        (settings->jobs > 1 || settings->jobs_are_auto || settings->duration > 0 ||
                         settings->attempts > shown);
    unit_run.may_capture = unit_run.is_quiet || (session.wants_output && is_supervised) ||
                           (unit_run.holds_output && (settings->attempts > 1 || terms.has_timeout));
    if (unit_run.may_capture || settings->scope == SCOPE_PROCESS || terms.isolation == ISOLATION_EXEC)
        destinations_open(program->process, program->channel->streams);
    if (is_hunt && (settings->jobs > 1 || settings->jobs_are_auto) && is_supervised && !settings->sandbox)
        run_say_once("attempts run in parallel, each job with its own TMPDIR; tests that share a port or a "
                     "file outside it will collide");
    return terms;
}

UnitTerms unit_run_keep_setups(const Worker *program, ProgramTraits traits)
{
    return begin_attempts(unit_run.unit, program, traits);
}

void unit_run_note_assignment(Worker *worker)
{
    const UnitRecord *unit = unit_run.unit;
    const Nanoseconds now = clock_now();
    const bool is_retry = unit->tally.failures > 0 && !scheduler_is_hunting(scheduler);
    worker->retry_started = is_retry ? now + worker->assignment.delay : 0;
    if (is_retry && unit_run.first_failure_time == 0)
        unit_run.first_failure_time = now;
}

void unit_run_close(void)
{
    const UnitRecord *unit = unit_run.unit;
    if (!unit_run.has_said_plan && unit->settings.criteria == CRITERIA_EVERY &&
        tally_attempts(&unit->tally) > 1)
        unit_run_note_in_place("none before the last was clean");
    session.shared->tickets.limit = 0;
    console_clear_live();
    destinations_close();
    outside_state_commit();
    unit_run = (UnitRun){0};
}
